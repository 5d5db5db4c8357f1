"""Quotienting (sections 2.2 and 4.1): a hash that can be undone, so that a key's address need not be stored.

A key's head is its first 64 bits at most. The head is masked by a keyed hash of the rest, passed through a
bijection of its own width, and masked by a salt that depends on the key's length. The low bits of the result
are the key's address. Unlike the paper's hash, this one does not change with the size of the table.
"""

from dynastruct_core.kernels.bits import low_mask, read_bits
from dynastruct_core.kernels.hashing import GOLDEN, mix, signed, sip_absorb, sip_finish, sip_start
from dynastruct_core.kernels.intrinsics import shift_right, wrapping_mul
from dynastruct_core.kernels.jit import Int64s, inline

HEAD_BITS = 64

# Entries of the array of secrets: one for each round of the bijection, then these.
ROUNDS = 3
SALT, TAIL_KEY_0, TAIL_KEY_1 = range(ROUNDS, ROUNDS + 3)
SECRETS = ROUNDS + 3

_MULTIPLIERS = (GOLDEN, signed(0xBF58476D1CE4E5B9), signed(0x94D049BB133111EB))
_INVERSES = tuple(signed(pow(multiplier, -1, 1 << 64)) for multiplier in _MULTIPLIERS)


@inline
def head_bits(key_bits: int) -> int:
    return min(key_bits, HEAD_BITS)


@inline
def salt_for(secrets: Int64s, key_bits: int) -> int:
    """Past a short key's width, the salt is all there is of its hash."""
    return mix(secrets[SALT] ^ key_bits)


@inline
def _hash_tail(secrets: Int64s, words: Int64s, tail: int, key_bits: int) -> int:
    state, count = sip_start(secrets[TAIL_KEY_0], secrets[TAIL_KEY_1]), key_bits - HEAD_BITS
    for done in range(0, count, 64):
        state = sip_absorb(state, read_bits(words, tail + done, min(64, count - done)))
    return sip_finish(sip_absorb(state, key_bits))


@inline
def hash_key(secrets: Int64s, words: Int64s, start: int, key_bits: int) -> int:
    width = head_bits(key_bits)
    word, mask, half = read_bits(words, start, width), low_mask(width), width + 1 >> 1
    if key_bits > HEAD_BITS:
        word ^= _hash_tail(secrets, words, start + HEAD_BITS, key_bits)
    for step in range(ROUNDS):
        word = wrapping_mul(word ^ secrets[step], _MULTIPLIERS[step]) & mask
        word ^= shift_right(word, half)
    return word ^ salt_for(secrets, key_bits)


@inline
def recover_head(secrets: Int64s, hashed: int, words: Int64s, tail: int, key_bits: int) -> int:
    """Undo `hash_key`, given the rest of the key at bit `tail`."""
    width = head_bits(key_bits)
    mask, half = low_mask(width), width + 1 >> 1
    word = (hashed ^ salt_for(secrets, key_bits)) & mask
    for step in range(ROUNDS - 1, -1, -1):
        word ^= shift_right(word, half)
        word = (wrapping_mul(word, _INVERSES[step]) ^ secrets[step]) & mask
    return word ^ _hash_tail(secrets, words, tail, key_bits) if key_bits > HEAD_BITS else word
