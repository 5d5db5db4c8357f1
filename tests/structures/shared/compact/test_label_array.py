"""The label array against a dict of bit strings."""

import random

import numba
import numpy as np
import pyarrow as pa
import pytest

from dynastruct_core.kernels.bits import copy_bits
from dynastruct_core.kernels.jit import Int64s, kernel
from dynastruct_core.structures.shared.compact import gamma
from dynastruct_core.structures.shared.compact.bit_strings import encode_values
from dynastruct_core.structures.shared.compact.labels import array as label_array
from dynastruct_core.structures.shared.compact.labels import audit
from dynastruct_core.structures.shared.compact.labels.array import NO_ROOM, Elements
from dynastruct_core.structures.shared.compact.labels.memory import LabelArray
from dynastruct_core.structures.shared.compact.labels.pages import Edit
from dynastruct_core.structures.shared.compact.value_array import ValueArray


@kernel
def _splice(array: Elements, index: int, edit: Edit, source: Int64s, promised_bits: int):
    skip, removed, added = edit
    if promised_bits >= 0 and not label_array.has_room(array, 1, promised_bits):
        return 0
    gap = label_array.splice(array, index, skip, removed, added)
    if gap == NO_ROOM:
        if promised_bits >= 0:
            raise AssertionError("has_room broke its promise")
        return 0
    copy_bits(array.words, gap, source, 0, added)
    return 1


def splice(memory, index, skip, removed, digits, promised_bits):
    source = encode_values("bits", pa.array([digits]), 1).words
    memory.run(
        1, lambda _: _splice(memory.view(), index, Edit(skip, removed, len(digits)), source, promised_bits)
    )


def content(memory):
    labels, values, following = memory.page(0, memory.size + 1)
    assert following is None
    return list(zip(labels.tolist(), values.to_pylist(), strict=True))


def put(memory, labels, values):
    labels, bits = np.asarray(labels, np.int64), encode_values(memory.element, values, len(labels))
    allowed = memory.nbytes + memory.bytes_to_put(labels, bits)
    trim, peaks = memory.trim, []
    memory.trim = lambda rows: (peaks.append(memory.nbytes), trim(rows))
    memory.put(labels, bits)
    del memory.trim
    assert peaks[0] <= allowed


INDICES = {
    "dense": lambda rng: rng.randrange(300),
    "one page": lambda rng: (1 << 32) - 1 - rng.randrange(16),
    "clusters": lambda rng: rng.randrange(4) << rng.randrange(31) | rng.randrange(3),
    "scattered": lambda rng: rng.randrange(1 << 32),
}


@pytest.mark.parametrize("longest", [3, 100, 3000, 9000])
@pytest.mark.parametrize("spread", INDICES)
def test_splices_match_a_dict_through_growth_churn_and_draining(spread, longest):
    rng, memory, model = random.Random(longest), ValueArray("bits"), {}
    for step in range(2400):
        if model and rng.random() < (0.1, 0.4, 0.8)[step // 800]:
            index = rng.choice(list(model))
            assert memory.remove(np.array([index, index])).tolist() == [True, False]
            del model[index]
        else:
            index = INDICES[spread](rng)
            old, added = model.get(index, ""), rng.randrange(longest)
            skip = rng.randint(0, len(old))
            removed, digits = rng.randint(0, len(old) - skip), f"{rng.getrandbits(added):0{added}b}"[:added]
            model[index] = old[:skip] + digits + old[skip + removed :]
            splice(memory, index, skip, removed, digits, len(model[index]) if step % 2 else -1)
        if step % 100 == 0:
            assert memory.check() == []
            assert content(memory) == sorted(model.items())
            low = INDICES[spread](rng)
            assert memory.page(low, 1)[0].tolist() == sorted(index for index in model if index >= low)[:1]
    assert memory.remove(np.array(list(model), np.int64)).all()
    assert (memory.size, memory.check(), memory.nbytes) == (0, [], LabelArray().nbytes)


@pytest.mark.parametrize("batch", [500, 100_000])
@pytest.mark.parametrize(("step", "most_bits"), [(1, 64 + 22), (40_000, 64 + 300)])
def test_memory_follows_the_elements_in_use(step, most_bits, batch):
    memory, labels = ValueArray("bytes"), np.random.default_rng(0).permutation(100_000) * step + 1_000_000
    for start in range(0, len(labels), batch):
        put(memory, labels[start : start + batch], pa.array([b"12345678"] * batch))
    assert 8 * memory.nbytes <= (1.2 if batch == 500 else 1.06) * most_bits * len(labels)
    full, labels = memory.nbytes, np.sort(labels)
    for start in range(0, 90_000, 500):
        memory.remove(labels[start : start + 500])
    assert memory.check() == []
    assert memory.nbytes <= full / 8


def test_the_longest_values_come_and_go():
    memory = ValueArray("bytes")
    for size in (16 << 20, 10, 5 << 20, 16 << 20):
        values = pa.array([b"a", random.Random(size).randbytes(size), b"b"])
        put(memory, [0, 1, 2], values)
        assert memory.get(np.arange(3))[1] == values
        assert memory.check() == []
        assert memory.nbytes <= 1.25 * size + 4096


def test_check_names_each_kind_of_damage():
    def problems(damage):
        memory = ValueArray("bytes")
        put(memory, [0, 1, 16], pa.array([b"a", bytes(600), b"b"]))
        words = memory.words.array
        page = int(words[(words[0] & 0xFFFFFFFF) + 1] & 0xFFFFFFFF)
        damage(memory.counters, words, page)
        return memory.check()

    damages = [
        lambda counters, words, page: setattr(counters, "top", counters.top - 1),
        lambda counters, words, page: np.add.at(words, 0, 2),
        lambda counters, words, page: np.add.at(words, page + 1, 5000),
        lambda counters, words, page: np.add.at(words, page + 1, 2 << 40),
        lambda counters, words, page: setattr(counters, "elements", 4),
    ]
    assert [problems(damage) for damage in damages] == [[problem] for problem in audit.PROBLEMS]


def test_check_is_safe_whichever_bit_is_flipped():
    memory = ValueArray("bytes")
    put(memory, [0, 1, 16, 5000, 1 << 31], pa.array([b"a", bytes(520), b"", b"c", b"d"]))
    words, labels = memory.words.array.view(np.uint64), np.array([0, 1, 16, 5000, 1 << 31])
    for bit in range(64 * len(words)):
        words[bit >> 6] ^= np.uint64(1 << (bit & 63))
        if not memory.check():
            assert len(memory.page(0, 10)[0]) == len(labels)
        words[bit >> 6] ^= np.uint64(1 << (bit & 63))


def test_gamma_codes_of_every_length():
    @numba.njit(boundscheck=True)
    def there_and_back(words, position, number):
        end = gamma.write_gamma(words, position, number)
        return gamma.read_gamma(words, position), end, gamma.gamma_bits(number)

    for bits in range(1, 64):
        for number in (1 << bits - 1, (1 << bits) - 1):
            end = bits + 2 * bits - 1
            assert there_and_back(np.full(6, -1), bits, number) == ((number, end), end, 2 * bits - 1)
