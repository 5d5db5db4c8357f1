"""The stored placement, the plan that a write lays over it, and the steps that all kernels share.

A plan has a *row* for each item that the write names or moves. A row's copies are *loose*: they stand in for
the item's stored ones, which do not change until the commit, and so still say where its *home* is.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int32Rows,
    Int32s,
    OneRecord,
    Records,
    inline,
    jit,
    one_of,
    record_type,
    rows_of,
)

NONE = -1
ANYWHERE = 0
"""As an item's `choices`. Any other value is a place in the array of choices: a count, and then the bins."""
LISTED, FREE, PINNED = range(3)
"""A bin's lists: copies of items with choices, without, and with no choice to spare."""
LOOSE = -1
"""The list that a scan of a bin starts with."""

_INT, _FLOAT, _FLAG = np.int32, np.float64, np.bool_


def _ints(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), _INT)


ITEM = record_type(size=_FLOAT, choices=_INT, row=_INT)
"""An absent item has size 0. `row` counts only if that row of the plan names the item in turn."""
COPY = record_type(bin=_INT, next=_INT, previous=_INT)
BIN = record_type(
    capacity=_FLOAT,
    load=_FLOAT,
    load_error=_FLOAT,
    first=(_INT, (3,)),
    zone=_INT,  # NONE for a bin that is its own zone.
    count=_INT,
    free=_INT,  # Its copies of items that may go anywhere.
    is_known=_FLAG,
    is_failed=_FLAG,
    is_rezoned=_FLAG,  # By the write that is being planned.
)
TOTALS = record_type(
    load=_FLOAT,  # The sizes of the items that may go anywhere.
    load_error=_FLOAT,
    largest=_FLOAT,
    **_ints("size free short of_largest choice_words"),
)
STORED, PLANNED = range(2)
"""The two rows of totals."""

ROW = record_type(size=_FLOAT, **_ints("item choices current current_count"), is_changed=_FLAG)
"""A new item has no `item` yet, and a deleted one has size 0."""
NODE = record_type(
    capacity=_FLOAT,
    load=_FLOAT,
    load_error=_FLOAT,
    **_ints(
        "zone count loose"
    ),  # A zone goes by its first place in the order; NONE if the bin is not working.
    **_ints("least most quota excess potential"),  # See `chains`.
    **_ints("layer round place parent onward via"),  # Of a search.
    **_ints("list cursor choice"),  # How far a scan of its copies has come.
    is_open=_FLAG,
)
"""A bin as the plan has it. One more node, the last, is the hub."""
ZONE = record_type(**_ints("end free"))
CANDIDATE = record_type(key=np.int64, **_ints("bin skip zone_end"))
HEAD = record_type(
    max_utilization=_FLOAT,
    **dict.fromkeys(("seed", "copies", "given", "rows", "working", "zones"), np.int64),
    moves=np.int64,  # Beyond those that the rules force.
    move_cost=np.int64,  # 1, or 0 for a search that does not count moves.
    start=np.int64,  # The group of bins that is being worked on, as places in the order.
    stop=np.int64,
    candidates=np.int64,
    changed=np.int64,
    may_gain_zones=_FLAG,
    has_shares=_FLAG,
    is_full=_FLAG,  # The plan ran out of rows, and must be made again with more.
)
ORDER, GROUP_END, QUEUE, SPARE, DIGITS = range(5)
"""The rows of `Plan.work`. The first has the working bins, zone after zone within each group."""


class Plan(NamedTuple):
    items: Annotated[Records, rows_of(ITEM)]
    copies: Annotated[Records, rows_of(COPY)]
    choices: Int32s
    bins: Annotated[Records, rows_of(BIN)]
    totals: Annotated[Records, rows_of(TOTALS)]
    current: Int32s
    head: Annotated[OneRecord, one_of(HEAD)]
    rows: Annotated[Records, rows_of(ROW)]
    loose: Annotated[Records, rows_of(COPY)]
    nodes: Annotated[Records, rows_of(NODE)]
    zones: Annotated[Records, rows_of(ZONE)]
    candidates: Annotated[Records, rows_of(CANDIDATE)]
    work: Int32Rows


@inline
def stored(number: int) -> int:
    """Kernels name a loose copy by its number, and a stored one by this. It is its own inverse."""
    return -2 - number


@inline
def add_load(holder: OneRecord, size: float) -> None:
    """Knuth's two-sum keeps what rounding drops, so a load does not depend on the order of past writes."""
    total = holder.load + size
    part = total - holder.load
    error = holder.load_error + ((holder.load - (total - part)) + (size - part))
    holder.load = total + error
    holder.load_error = error - (holder.load - total)


@inline
def row_of(plan: Plan, item: int) -> int:
    row = plan.items[item].row
    return row if row < plan.head.rows and plan.rows[row].item == item else NONE


@inline
def size_of(plan: Plan, copy: int) -> float:
    width = plan.head.copies
    return plan.rows[copy // width].size if copy >= 0 else plan.items[stored(copy) // width].size  # type: ignore[no-any-return]


@inline
def choices_of(plan: Plan, copy: int) -> int:
    width = plan.head.copies
    return plan.rows[copy // width].choices if copy >= 0 else plan.items[stored(copy) // width].choices  # type: ignore[no-any-return]


@inline
def may_enter(plan: Plan, copy: int, zone: int) -> bool:
    """Whether no other copy of the item is in the zone."""
    table, number = (plan.loose, copy) if copy >= 0 else (plan.copies, stored(copy))
    first = number - number % plan.head.copies
    for other in range(first, first + plan.head.copies):
        if other != number and table[other].bin != NONE and plan.nodes[table[other].bin].zone == zone:
            return False
    return True


@inline
def is_chosen(choices: Int32s, start: int, target: int) -> bool:
    if start == ANYWHERE:
        return True
    at, end = start + 1, start + 1 + choices[start]
    while at < end and choices[at] != target:
        at += 1
    return bool(at < end)


@inline
def home_count(plan: Plan, row: int) -> int:
    """0 for a new item, whose copies move at no cost."""
    return plan.rows[row].current_count or (plan.head.copies if plan.rows[row].item != NONE else 0)


@inline
def home_at(plan: Plan, row: int, at: int) -> int:
    """May be NONE."""
    if plan.rows[row].current_count:
        return plan.current[plan.rows[row].current + at]  # type: ignore[no-any-return]
    return plan.copies[plan.rows[row].item * plan.head.copies + at].bin  # type: ignore[no-any-return]


@jit
def away(plan: Plan, copy: int, target: int) -> int:
    """1 if the copy counts as moved while it is in that bin, and else 0."""
    if copy < 0:
        return int(plan.copies[stored(copy)].bin != target)
    row = copy // plan.head.copies
    count = home_count(plan, row)
    for at in range(count):
        if home_at(plan, row, at) == target:
            return 0
    return int(count > 0)


@inline
def link(table: Records, copy: int, target: int, first: int) -> int:
    """Put a copy at the front of a list. Returns the list's new first."""
    table[copy].bin, table[copy].next, table[copy].previous = target, first, NONE
    if first != NONE:
        table[first].previous = copy
    return copy


@inline
def unlink(table: Records, copy: int, first: int) -> int:
    before, after = table[copy].previous, table[copy].next
    table[copy].bin = NONE
    if after != NONE:
        table[after].previous = before
    if before == NONE:
        return after  # type: ignore[no-any-return]
    table[before].next = after
    return first


@inline
def count_copy(plan: Plan, target: int, owner: OneRecord, sign: int) -> None:
    """Add a copy of a row or item to a working bin's figures, or take one off."""
    node = plan.nodes[target]
    node.count += sign
    add_load(node, sign * owner.size)
    if node.count == 0:
        node.load = node.load_error = 0.0
    if owner.choices == ANYWHERE:
        plan.zones[node.zone].free += sign


@inline
def put(plan: Plan, copy: int, target: int) -> None:
    """Give a bin to a loose copy that has none."""
    if BOUNDS_CHECKS:
        assert plan.nodes[target].zone != NONE, "the bin is not working"
        assert may_enter(plan, copy, plan.nodes[target].zone), "two copies in a zone"
    plan.nodes[target].loose = link(plan.loose, copy, target, plan.nodes[target].loose)
    count_copy(plan, target, plan.rows[copy // plan.head.copies], 1)


@inline
def add_row(plan: Plan, item: int) -> int:
    """A row for a stored item, with its copies yet to be set; or NONE if the plan is full."""
    head = plan.head
    if head.rows == len(plan.rows):
        head.is_full = True
        return NONE
    row = plan.rows[head.rows]
    row.item, row.size, row.choices, row.current_count = (
        item,
        plan.items[item].size,
        plan.items[item].choices,
        0,
    )
    plan.items[item].row = head.rows
    head.rows += 1
    return head.rows - 1  # type: ignore[no-any-return]


@jit
def move(plan: Plan, copy: int, target: int) -> None:
    """Move a copy to a bin that it may enter, and count the cost. Does nothing if the plan is full."""
    width = plan.head.copies
    if copy < 0:
        item = stored(copy) // width
        row = row_of(plan, item)
        if row == NONE:
            row = add_row(plan, item)
            if row == NONE:
                return
            for slot in range(width):
                holder = plan.loose[row * width + slot].bin = plan.copies[item * width + slot].bin
                if holder != NONE:
                    node = plan.nodes[holder]
                    node.loose = link(plan.loose, row * width + slot, holder, node.loose)
        copy = row * width + stored(copy) % width
    source = plan.loose[copy].bin
    node = plan.nodes[source]
    if node.list == LOOSE and node.cursor == copy:
        node.cursor, node.choice = plan.loose[copy].next, 0
    node.loose = unlink(plan.loose, copy, node.loose)
    count_copy(plan, source, plan.rows[copy // width], -1)
    put(plan, copy, target)
    plan.head.moves += away(plan, copy, target) - away(plan, copy, source)


@inline
def rewind(node: OneRecord) -> None:
    """Start a scan of the copies that can leave a bin."""
    node.list, node.cursor, node.choice = LOOSE, node.loose, 0


@inline
def scanned_copy(plan: Plan, source: int) -> int:
    """The copy that the bin's scan has come to, or NONE at its end."""
    node = plan.nodes[source]
    while True:
        if node.cursor == NONE:
            if node.list == FREE:
                return NONE
            node.list += 1
            node.cursor = plan.bins[source].first[node.list]
        elif node.list == LOOSE:
            return node.cursor  # type: ignore[no-any-return]
        elif row_of(plan, node.cursor // plan.head.copies) == NONE:
            return stored(node.cursor)
        else:
            node.cursor = plan.copies[node.cursor].next
        node.choice = 0


@inline
def pass_copy(plan: Plan, node: OneRecord) -> None:
    node.cursor = plan.loose[node.cursor].next if node.list == LOOSE else plan.copies[node.cursor].next
    node.choice = 0
