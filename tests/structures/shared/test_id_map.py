import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynastruct_core.structures.shared.id_map import new_id_map

IDS = {"int": st.integers(0, 300) | st.integers(-(2**63), 2**63 - 1), "str": st.text(max_size=90)}


@pytest.mark.parametrize("element", IDS)
@given(st.data())
def test_ids_keep_their_indices_and_plans_are_upper_bounds(element, data):
    ids, model = new_id_map(element, 1), {}
    for batch in data.draw(st.lists(st.lists(IDS[element], max_size=200), max_size=6)):
        column = (
            batch
            if data.draw(st.booleans())
            else pa.array(batch, pa.int64() if element == "int" else pa.string())
        )
        (span, growth), before = ids.plan(column, len(model)), ids.nbytes
        indices = ids.add(column, len(model))
        assert ids.span <= span
        assert ids.nbytes <= before + growth + 200  # An empty table is not worth planning for.
        assert [model.setdefault(*row) for row in zip(batch, indices, strict=True)] == indices.tolist()
        assert ids.find(column).tolist() == ids.find_list(batch) == indices.tolist()
        assert ids.ids(indices.copy()).to_pylist() == batch
        assert ids.names([*indices.tolist(), -1]) == [*batch, None]
        assert ids.check() == []
    assert len(set(model.values())) == len(model)


def test_check_notices_ids_that_were_swapped():
    ids = new_id_map("int", 1)
    ids.add(pa.array([10**12, -5]), 0)
    ids._ids.array[:2] = [-5, 10**12]
    assert ids.check() == ["the id map's two directions disagree"]
