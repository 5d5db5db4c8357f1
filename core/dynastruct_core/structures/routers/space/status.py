"""What has become of a vertex, in either space."""

from dynastruct_core.kernels.jit import Bools, ReadInt64s, kernel

ACTIVE, PRUNED, FAILED = range(3)


@kernel
def set_flags(flags: Bools, positions: ReadInt64s, value: bool, changed: Bools) -> None:
    """Set flags in order, and say which rows changed one. A position of -1 changes nothing."""
    for row in range(len(positions)):
        changed[row] = positions[row] >= 0 and flags[positions[row]] != value
        if changed[row]:
            flags[positions[row]] = value
