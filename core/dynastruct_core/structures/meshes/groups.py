"""The records of eight consecutive vertices share one element of the label array:

    | width: 4 | the eight records' lengths, in `width` bits each | record | record | ... |

That is about 9 bits a vertex on a surface, where an element for each would take 22.
"""

from dynastruct_core.kernels.bits import read_short, write_bits
from dynastruct_core.kernels.intrinsics import leading_zeros
from dynastruct_core.kernels.jit import Int64s, inline, jit
from dynastruct_core.structures.shared.compact.labels.array import Elements, find, remove, splice

GROUP_SHIFT, GROUP = 3, 8
GROUPS = 1 << 32 - GROUP_SHIFT
RESIZE_SPLICES = 2
_WIDTH_BITS = 4


@inline
def _width(words: Int64s, group: int) -> int:
    return read_short(words, group) & (1 << _WIDTH_BITS) - 1


@inline
def _length(words: Int64s, group: int, width: int, member: int) -> int:
    return read_short(words, group + _WIDTH_BITS + width * member) & (1 << width) - 1


@inline
def header_bits(words: Int64s, group: int) -> int:
    return _WIDTH_BITS + GROUP * _width(words, group)


@inline
def locate(array: Elements, vertex: int) -> tuple[int, int]:
    """The bits of `array.words` at which the vertex's record starts and ends. Equal if it has none."""
    words, group = array.words, find(array, vertex >> GROUP_SHIFT)[0]
    if group == 0:
        return 0, 0
    width, member, start = _width(words, group), vertex & GROUP - 1, group + header_bits(words, group)
    for other in range(GROUP - 1):
        start += _length(words, group, width, other) * (other < member)
    return start, start + _length(words, group, width, member)


@inline
def resize(array: Elements, vertex: int, kept: int, bits: int) -> int:
    """Give the record that many bits, of which the first `kept` stay, and return where the rest go."""
    words, index, member = array.words, vertex >> GROUP_SHIFT, vertex & GROUP - 1
    group = find(array, index)[0]
    old_width = _width(words, group) if group else 0
    before, widest, old_bits = 0, bits, _length(words, group, old_width, member)
    for other in range(GROUP):
        length = _length(words, group, old_width, other)
        before, widest = before + length * (other < member), widest | length * (other != member)
    if widest == 0:
        remove(array, index)
        return 0
    width = 64 - leading_zeros(widest)
    if width != old_width:
        group = _change_width(array, index, group, old_width, width)
    write_bits(words, group + _WIDTH_BITS + width * member, width, bits)
    return splice(array, index, _WIDTH_BITS + GROUP * width + before + kept, old_bits - kept, bits - kept)


@jit
def _change_width(array: Elements, index: int, group: int, old_width: int, width: int) -> int:
    """Returns where the group is then. Meanwhile its lengths wait in two words, at 16 bits each."""
    low = high = 0
    for member in range(GROUP // 2):
        low |= _length(array.words, group, old_width, member) << 16 * member
        high |= _length(array.words, group, old_width, GROUP // 2 + member) << 16 * member
    old_header = header_bits(array.words, group) if group else 0
    group = splice(array, index, 0, old_header, _WIDTH_BITS + GROUP * width)
    write_bits(array.words, group, _WIDTH_BITS, width)
    for member in range(GROUP):
        length = (low if member < GROUP // 2 else high) >> 16 * (member % (GROUP // 2))
        write_bits(array.words, group + _WIDTH_BITS + width * member, width, length)
    return group
