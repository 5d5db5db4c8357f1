import numpy as np
import pyarrow as pa
import pytest

from dynastruct_core.kernels import growable
from dynastruct_core.structures.dictionaries import quotient
from dynastruct_core.structures.shared.compact import vla
from tests.support import effort, structure_of

MILLION = 1_000_000


def fill(db, keys, values=None, name="d", element="int"):
    table = db.dictionaries.create(name, seed=1, keys=element, values=element)
    values = np.random.default_rng(2).integers(0, 256, len(keys)) if values is None else values
    for start in range(0, len(keys), 10_000):
        table.insert(keys[start : start + 10_000], values[start : start + 10_000])
    return table


def random_keys(bits, count):
    rng = np.random.default_rng(1)
    return rng.choice(2**32, count, replace=False) if bits == 32 else rng.integers(-(2**63), 2**63 - 1, count)


def bytes_per_key(table):
    return table.info().bytes / table.info().size


TEN_MILLION = [
    pytest.param(lambda: random_keys(32, 10 * MILLION), 3.8, id="32-bit-10M", marks=pytest.mark.soak),
    pytest.param(lambda: random_keys(64, 10 * MILLION), 8.5, id="64-bit-10M", marks=pytest.mark.soak),
]


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        pytest.param(lambda: random_keys(32, MILLION), 4.3, id="32-bit"),
        pytest.param(lambda: np.arange(MILLION), 4.3, id="sequential"),
        pytest.param(lambda: random_keys(64, MILLION), 9.0, id="64-bit"),
        pytest.param(lambda: np.arange(MILLION) << 32, 9.0, id="strided"),
        *effort([], TEN_MILLION),
    ],
)
def test_size_with_integer_keys(local, keys, limit):
    table = fill(local, keys())
    assert bytes_per_key(table) <= limit
    assert structure_of(table).scan_epoch == 0, "no bucket overflowed"
    assert table.check().ok


def test_size_with_16_byte_keys_and_8_byte_values(local):
    rng = np.random.default_rng(3)
    keys, values = (
        pa.Array.from_buffers(pa.binary(n), MILLION, [None, pa.py_buffer(rng.bytes(n * MILLION))])
        for n in (16, 8)
    )
    assert bytes_per_key(fill(local, keys, values, element="bytes")) <= 27


@pytest.mark.parametrize("can_remap", [growable.CAN_REMAP, False], ids=["native", "portable"])
def test_memory_comes_back_after_deletes(local, monkeypatch, can_remap):
    monkeypatch.setattr(growable, "CAN_REMAP", can_remap)
    keys = random_keys(32, MILLION)
    table = fill(local, keys)
    table.delete(keys[100_000:])
    assert table.info().bytes <= 1.25 * fill(local, keys[:100_000], name="fresh").info().bytes
    assert sorted(table) == sorted(keys[:100_000].tolist())
    table.delete(keys)
    assert table.info().bytes <= 32_000


def test_keys_that_differ_only_in_length_are_distinct(local):
    table = local.dictionaries.create("d", keys="bits", values="int")
    keys = [digit * length for digit in "01" for length in range(1, 700)] + [""]
    assert all(table.insert(keys, range(len(keys))).created)
    assert table.query(keys).values == list(range(len(keys)))
    assert sorted(table) == sorted(keys)


def test_length_codes_of_every_width_side_by_side(local):
    """Two long codes do not fit the one word that a scan reads first."""
    table = local.dictionaries.create("d", keys="bits", values="bits")
    for value_power in range(25):
        model = {
            "1" * 2**key_power: "0" * 2**value_power
            for key_power in (range(17) if value_power < 19 else (0, 9, 16))
        }
        table.update(model)
        assert table.query(model.keys()).values == list(model.values())
        assert table.check().ok


def test_long_entries_split_pages_by_their_bits(local):
    table, keys = (
        local.dictionaries.create("d", keys="str", values="str", seed=1),
        [f"{n:032}" for n in range(30_000)],
    )
    table.insert(keys, keys)
    assert structure_of(table).scan_epoch == 0, "no page overflowed"
    assert bytes_per_key(table) < 72


def unhash(secrets, hashed):
    """The 64-bit key with this hash, for someone who knows the seed."""
    salt = secrets[quotient.SALT] ^ 64
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        salt = (salt ^ salt >> shift) * multiplier % 2**64
    word = hashed ^ salt
    for step in (2, 1, 0):
        word = ((word ^ word >> 32) * quotient._INVERSES[step] ^ secrets[step]) % 2**64
    return word.to_bytes(8, "little")


@pytest.mark.parametrize(
    ("stride", "value"), [(1 << 32, b""), ((1 << 32) + 1, bytes(56))], ids=["bucket", "page"]
)
def test_keys_chosen_to_collide_cost_one_reseed(local, stride, value):
    table = local.dictionaries.create("d", keys="bytes", values="bytes", seed=1)
    secrets = structure_of(table)._secrets.view(np.uint64).tolist()
    keys = [unhash(secrets, number * stride & ~0xFFFFFFF0) for number in range(5000)]
    assert all(table.insert(keys, [value] * len(keys)).created)
    assert structure_of(table).scan_epoch == 1
    assert dict(table.items()) == dict.fromkeys(keys, value)
    assert table.check().ok


def flip(words, at, bits):
    words[at] ^= bits


CORRUPTIONS = {
    "directory": lambda memory, _: flip(memory.directory.array, 1, 2),
    "free lists": lambda memory, _: flip(memory.counters.record, "holes", 2),
    "offsets": lambda memory, _: flip(memory.words.array, memory.directory.array[1] + 1, 0xF000),
    "whole entries": lambda memory, _: flip(memory.words.array, memory.directory.array[1] + 1, 1),
    "recount": lambda _, counters: flip(counters.record, "size", 1),
}


@pytest.mark.parametrize("problem", CORRUPTIONS)
def test_check_notices_corruption(local, problem):
    table = fill(local, random_keys(32, 1000))
    CORRUPTIONS[problem](structure_of(table).memory, structure_of(table).counters)
    assert problem in table.check().problems[0]


def test_check_notices_a_long_entry_with_a_wrong_quotient(local):
    table = local.dictionaries.create("d", seed=1)
    table["a long key"] = "x" * 100
    memory = structure_of(table).memory
    flip(memory.words.array, memory.directory.array[0] + vla.PREAMBLE_WORDS, 1 << 50)
    assert "its own block" in table.check().problems[0]


@pytest.mark.soak
def test_check_stays_in_bounds_whatever_word_is_corrupt(local):
    rng, table = np.random.default_rng(4), local.dictionaries.create("d", seed=1)
    table.update({str(number): "x" * (number % 90) for number in range(400)})
    words, noticed = structure_of(table).memory.words.array, 0
    for at in rng.integers(0, len(words), effort(2000, 50_000)):
        words[at] ^= (bits := rng.integers(-(2**63), 2**63 - 1) >> rng.integers(64))
        noticed += not table.check().ok
        words[at] ^= bits
    assert noticed > 100


@pytest.mark.parametrize("values", ["none", "bytes"])
def test_deleting_each_page_of_a_scan_empties_the_dictionary(local, values):
    table = local.dictionaries.create("d", keys="int", values=values, seed=1)
    table.insert(np.arange(60_000), None if values == "none" else [bytes(40)] * 60_000)
    for page in table.pages(limit=500):
        table.delete(page.keys)
    assert (table.info().size, structure_of(table).scan_epoch) == (0, 0)
    assert table.info().bytes < 4000
