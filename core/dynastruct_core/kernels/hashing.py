"""Seeded hashes and random words."""

import hashlib
from typing import TypeAlias

from dynastruct_core.kernels.intrinsics import (
    funnel_right,
    load_word,
    shift_right,
    widen,
    wrapping_add,
    wrapping_mul,
)
from dynastruct_core.kernels.jit import Int64s, ReadBytes, inline, jit

SipState: TypeAlias = tuple[int, int, int, int]


def signed(word: int) -> int:
    """A 64-bit constant as the int64 with the same bits."""
    return word - (1 << 64) if word >> 63 else word


GOLDEN = signed(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = signed(0xBF58476D1CE4E5B9), signed(0x94D049BB133111EB)


def derive_seed(seed: int, purpose: str) -> int:
    """An int64 for one purpose, which tells nothing about the seed or its other uses.

    Stored routers rebuild their matchings from this, so its results must never change.
    """
    digest = hashlib.blake2b(f"{seed}:{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@inline
def mix(word: int) -> int:
    """SplitMix64's output function: a bijection in which every bit affects every other."""
    word = wrapping_mul(word ^ shift_right(word, 30), _MIX_1)
    word = wrapping_mul(word ^ shift_right(word, 27), _MIX_2)
    return word ^ shift_right(word, 31)


@inline
def random_word(state: Int64s) -> int:
    """The next 64 bits of the SplitMix64 generator whose state is `state[0]`."""
    state[0] = wrapping_add(state[0], GOLDEN)
    return mix(state[0])


@inline
def random_below(state: Int64s, bound: int) -> int:
    """A number from 0 to `bound` - 1, for a bound under 2^31."""
    return (shift_right(random_word(state), 32) * bound) >> 32


@inline
def _rotate_left(word: int, by: int) -> int:
    return funnel_right(word, word, 64 - by)


@inline
def _sip_round(v0: int, v1: int, v2: int, v3: int) -> SipState:
    v0, v2 = wrapping_add(v0, v1), wrapping_add(v2, v3)
    v1, v3 = _rotate_left(v1, 13) ^ v0, _rotate_left(v3, 16) ^ v2
    v0, v2 = wrapping_add(_rotate_left(v0, 32), v3), wrapping_add(v2, v1)
    return v0, _rotate_left(v1, 17) ^ v2, _rotate_left(v2, 32), _rotate_left(v3, 21) ^ v0


@inline
def load_tail(data: ReadBytes, start: int, count: int) -> int:
    """The 0 to 7 bytes from `start`, little-endian, reading nothing outside the array."""
    if start + 8 <= len(data):
        return load_word(data, start) & ((1 << 8 * count) - 1)
    word = 0
    for at in range(count):
        word |= widen(data[start + at]) << 8 * at
    return word


@inline
def sip_start(key0: int, key1: int) -> SipState:
    return (
        key0 ^ 0x736F6D6570736575,
        key1 ^ 0x646F72616E646F6D,
        key0 ^ 0x6C7967656E657261,
        key1 ^ 0x7465646279746573,
    )


@inline
def sip_absorb(state: SipState, word: int) -> SipState:
    v0, v1, v2, v3 = _sip_round(state[0], state[1], state[2], state[3] ^ word)
    return v0 ^ word, v1, v2, v3


@inline
def sip_finish(state: SipState) -> int:
    v0, v1, v2, v3 = _sip_round(state[0], state[1], state[2] ^ 0xFF, state[3])
    v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
    v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
    return v0 ^ v1 ^ v2 ^ v3


@jit
def siphash(key0: int, key1: int, data: ReadBytes, start: int, length: int) -> int:
    """SipHash-1-3 (Aumasson and Bernstein) of `length` bytes from `start`."""
    state, tail = sip_start(key0, key1), start + (length & ~7)
    for at in range(start, tail, 8):
        state = sip_absorb(state, load_word(data, at))
    return sip_finish(sip_absorb(state, load_tail(data, tail, length & 7) | length << 56))
