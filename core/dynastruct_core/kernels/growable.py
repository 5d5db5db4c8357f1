"""An array that changes its length without copying, where the system allows."""

import contextlib
import mmap
import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

CAN_REMAP = sys.platform == "linux"
_MAP_FROM_BYTES = 256 << 10
_HUGE_PAGE_BYTES = 2 << 20
_HUGE_FROM_BYTES = 8 * _HUGE_PAGE_BYTES
"""From here slack ends on a huge page. Linux aligns such mappings, and moving them keeps their huge pages."""


class Growable:
    """A flat array whose new elements are zero.

    On Linux a large one is an anonymous mapping, resized by moving page table entries, and a cut goes
    straight back to the system. Hold no view of `array` across `resize`: that forces a copy.
    """

    def __init__(self, dtype: DTypeLike, length: int = 0) -> None:
        self._mapping: mmap.mmap | None = None
        self.array: NDArray[Any] = np.zeros(0, dtype)
        self.resize(length)

    def __len__(self) -> int:
        return len(self.array)

    @property
    def nbytes(self) -> int:
        return self.array.nbytes

    def growth_bytes(self, length: int) -> int:
        """The most memory that `resize(length)` takes on top of what is held now."""
        if length <= len(self.array):
            return 0
        return length * self.array.itemsize - (
            self.nbytes if self._mapping and self._is_remappable(length) else 0
        )

    def _roomy(self, length: int) -> int:
        if (roomy := with_slack(length)) * self.array.itemsize < _HUGE_FROM_BYTES:
            return roomy
        step = _HUGE_PAGE_BYTES // self.array.itemsize
        return (length + length // 64) // step * step + step

    def _is_remappable(self, length: int) -> bool:
        """A mapping is copied once, while it is still small, to get it aligned for huge pages."""
        nbytes = length * self.array.itemsize
        realign = nbytes % _HUGE_PAGE_BYTES == 0 and self.nbytes < _HUGE_FROM_BYTES <= nbytes
        return self._mapping is not None and nbytes >= _MAP_FROM_BYTES and not realign

    def bytes_to_hold(self, length: int) -> int:
        """`growth_bytes` for `hold(length)`."""
        return self.growth_bytes(self._roomy(length)) if length > len(self.array) else 0

    def hold(self, length: int) -> None:
        """Grow to at least `length`, with enough slack that growth is rare."""
        if length > len(self.array):
            self.resize(self._roomy(length))

    def has_surplus(self, length: int) -> bool:
        """Whether what lies past `length` is more than twice the usual slack."""
        held = len(self.array)
        return held > length + length // 24 + 32 and held > self._roomy(with_slack(length))

    def trim(self, length: int) -> None:
        """Give a surplus back."""
        if self.has_surplus(length):
            self.resize(self._roomy(length))

    def resize(self, length: int) -> None:
        if length == len(self.array):
            return
        dtype = self.array.dtype
        wants_mapping = CAN_REMAP and length * dtype.itemsize >= _MAP_FROM_BYTES
        if self._mapping and self._is_remappable(length) and self._remap(self._mapping, length):
            return
        mapping = _map(length * dtype.itemsize) if wants_mapping else None
        fresh = np.frombuffer(mapping, dtype, length) if mapping else np.zeros(length, dtype)
        # As bytes, since NumPy copies records field by field.
        kept = min(fresh.nbytes, self.nbytes)
        fresh.view(np.uint8)[:kept] = self.array.view(np.uint8)[:kept]
        self._mapping, self.array = mapping, fresh

    def _remap(self, mapping: mmap.mmap, length: int) -> bool:
        dtype, old_length = self.array.dtype, len(self.array)
        self.array = np.zeros(0, dtype)
        try:
            mapping.resize(length * dtype.itemsize)
        except (BufferError, OSError):
            self.array = np.frombuffer(mapping, dtype, old_length)
            return False
        self.array = np.frombuffer(mapping, dtype, length)
        # An earlier cut may have left old content in the rest of its last page.
        self.array[old_length : old_length + mmap.PAGESIZE // dtype.itemsize] = 0
        return True


def with_slack(length: int) -> int:
    return length + length // 32 + 16


def _map(nbytes: int) -> mmap.mmap:
    try:
        mapping = mmap.mmap(-1, nbytes, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:
        raise MemoryError(f"cannot map {nbytes} bytes") from error
    with contextlib.suppress(OSError):  # The kernel may be built without huge pages.
        mapping.madvise(mmap.MADV_HUGEPAGE)
    return mapping
