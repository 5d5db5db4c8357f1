"""Long lists take quicker ways into Arrow than short ones, and must be as strict."""

from decimal import Decimal

import numpy as np
import pytest

from dynastruct_core.contract.batches import check
from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.errors import Invalid


def conform(element, values):
    return check.conform({"it": Column("it", element, "")}, {"it": values})["it"].to_pylist()


@pytest.mark.parametrize("others", [[0, 1] * 200, list(range(5, 405))], ids=["like booleans", "unlike"])
@pytest.mark.parametrize(
    "bad", [True, False, np.True_, 1.0, np.float64(2), Decimal(2), None, 2**63, b"1", [1]]
)
def test_one_value_that_is_no_int_is_found(others, bad):
    with pytest.raises(Invalid) as caught:
        conform("int", [*others, bad, *others])
    assert caught.value.row == len(others)


@pytest.mark.parametrize("bad", [b"a", 1, None, "\ud800"])
def test_one_value_that_is_no_text_is_found(bad):
    with pytest.raises(Invalid) as caught:
        conform("str", ["a"] * 2000 + [bad])
    assert caught.value.row == 2000


def test_every_form_of_a_value_is_kept():
    ints = [-(2**63), 2**63 - 1, np.int8(-1), np.uint64(7), 0, 1] * 50
    assert conform("int", ints) == ints
    assert conform("int", [*ints, "12"]) == [*ints, 12]
    words = ["", "ab", "é", "😀", np.str_("np"), ""] * 512
    for last in ([], ["z"], ["a\0b"], ["x" * 60_000]):
        assert conform("str", words + last) == words + last
