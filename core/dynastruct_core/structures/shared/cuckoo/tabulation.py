"""Simple tabulation hashing: the XOR of one random word for each of a key's eight bytes.

It is only 3-independent, yet gives cuckoo hashing a static guarantee (Pătraşcu and Thorup). Any two fields of
the result are independent functions, so one pass yields both of a key's choices.
"""

import numpy as np

from dynastruct_core.kernels.hashing import derive_seed
from dynastruct_core.kernels.intrinsics import load_word
from dynastruct_core.kernels.jit import Int64s, inline


def draw_characters(seed: int, family: str) -> Int64s:
    """The eight tables of 256 words, end to end. Another family has none."""
    if family != "tabulation":
        return np.zeros(0, np.int64)
    return np.random.PCG64(derive_seed(seed, "tabulation") % 2**64).random_raw(8 * 256).view(np.int64)


@inline
def tabulate(characters: Int64s, word: int) -> int:
    hashed = 0
    for position in range(8):
        hashed ^= load_word(characters, 256 * position + (word >> 8 * position & 0xFF))
    return hashed
