"""Turns a column of choices into the table that the solvers read."""

import numpy as np

from dynastruct_core.contract.columns import Array
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kinds.allocators import MAX_CHOICES
from dynastruct_core.kernels.jit import Int32Rows, Int32s, ReadInt64s


def count_choices(choices: Array, least: int = 1, most: int = MAX_CHOICES, rule: str = "") -> Int32s:
    """How many each item has. Refuses the batch if one has too few or too many."""
    counts: Int32s = np.diff(choices.offsets.to_numpy()) if len(choices) else np.zeros(0, np.int32)
    if counts.min(initial=least) < least or counts.max(initial=most) > most:
        row = int(np.argmax((counts < least) | (counts > most)))
        rule = rule or f"an item has {least} to {most} choices"
        raise Invalid(f"choices: {rule}, and this one has {counts[row]}", row)
    return counts


def as_table(counts: Int32s | list[int], width: int, bins: ReadInt64s) -> Int32Rows:
    """A row for each item, as wide as the widest, and padded with -1."""
    if len(bins) == width * len(counts):
        return bins.astype(np.int32).reshape(-1, width)
    table = np.full((len(counts), width), -1, np.int32)
    table[np.arange(width) < np.asarray(counts)[:, None]] = bins
    return table
