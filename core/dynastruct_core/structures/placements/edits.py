"""The two ends of a write: what the rules force on a plan, and its moves and commit."""

from typing import Annotated

from dynastruct_core.kernels.jit import (
    Int32Rows,
    Int32s,
    Int64s,
    OneRecord,
    ReadInt64s,
    Records,
    inline,
    jit,
    kernel,
    rows_of,
)
from dynastruct_core.structures.placements.state import (
    ANYWHERE,
    BIN,
    COPY,
    FREE,
    LISTED,
    NONE,
    ORDER,
    PINNED,
    PLANNED,
    SPARE,
    STORED,
    Plan,
    add_load,
    add_row,
    count_copy,
    home_at,
    home_count,
    is_chosen,
    link,
    may_enter,
    put,
    row_of,
    unlink,
)


@inline
def _held(table: Records, owner: int, width: int) -> int:
    """How many copies of an item, or of a row, have a bin."""
    held = 0
    for copy in range(owner * width, (owner + 1) * width):
        held += table[copy].bin != NONE
    return held


@inline
def _is_same_zone(plan: Plan, one: int, two: int) -> bool:
    return bool(plan.bins[one].zone == plan.bins[two].zone != NONE)


@inline
def _set_up_nodes(plan: Plan, by_zone: Int32s) -> None:
    head, order = plan.head, plan.work[ORDER]
    for index in range(len(plan.bins)):
        plan.nodes[index].zone, plan.nodes[index].is_open = NONE, False
    working = zones = zone = 0
    for index in by_zone:
        source, node = plan.bins[index], plan.nodes[index]
        if source.is_failed or source.capacity == 0:
            continue
        if working == 0 or not _is_same_zone(plan, index, order[working - 1]):
            zone, zones = working, zones + 1
            plan.zones[zone].free = 0
        order[working], working = index, working + 1
        plan.zones[zone].end = working
        plan.zones[zone].free += source.free
        node.capacity, node.load, node.load_error = source.capacity, source.load, source.load_error
        node.zone, node.count, node.loose, node.cursor, node.potential = zone, source.count, NONE, NONE, 0
    head.working, head.zones, head.start, head.stop = working, zones, 0, working
    plan.nodes[-1].potential = 0


@inline
def _add_disturbed_rows(plan: Plan) -> None:
    """The items with a copy that may have to leave, and those that may now have more copies."""
    width = plan.head.copies
    for index in range(len(plan.bins)):
        if plan.bins[index].count and (plan.nodes[index].zone == NONE or plan.bins[index].is_rezoned):
            for each in range(3):
                copy = plan.bins[index].first[each]
                while copy != NONE:
                    if row_of(plan, copy // width) == NONE and add_row(plan, copy // width) == NONE:
                        return
                    copy = plan.copies[copy].next
    for item in range(len(plan.items) if plan.head.may_gain_zones and plan.totals[STORED].short else 0):
        if plan.items[item].size and row_of(plan, item) == NONE:
            start = plan.items[item].choices
            zones = plan.head.zones if start == ANYWHERE else plan.choices[start]
            if _held(plan.copies, item, width) < min(width, zones) and add_row(plan, item) == NONE:
                return


@inline
def _note_size(totals: OneRecord, size: float, sign: int) -> None:
    if size > totals.largest:
        totals.largest, totals.of_largest = size, 0
    totals.of_largest += sign * (size == totals.largest)


@inline
def _tally(plan: Plan, owner: OneRecord, sign: int) -> None:
    totals = plan.totals[PLANNED]
    totals.size += sign
    _note_size(totals, owner.size, sign)
    if owner.choices != ANYWHERE:
        totals.choice_words += sign * (1 + plan.choices[owner.choices])
        return
    totals.free += sign
    add_load(totals, sign * owner.size)
    if totals.free == 0:
        totals.load = totals.load_error = 0.0


@inline
def _plan_totals(plan: Plan) -> None:
    plan.totals[PLANNED] = plan.totals[STORED]
    totals = plan.totals[PLANNED]
    for row in range(plan.head.given):
        if plan.rows[row].item != NONE:
            _tally(plan, plan.items[plan.rows[row].item], -1)
        if plan.rows[row].size:
            _tally(plan, plan.rows[row], 1)
    if totals.of_largest == 0:
        totals.largest = 0.0
        for item in range(len(plan.items) if totals.size else 0):
            if plan.items[item].size >= totals.largest and row_of(plan, item) == NONE:
                _note_size(totals, plan.items[item].size, int(plan.items[item].size > 0))
        for row in range(plan.head.given):
            _note_size(totals, plan.rows[row].size, int(plan.rows[row].size > 0))


@inline
def _keep_homes(plan: Plan, row: int) -> None:
    """Take the item's stored copies off their bins, and put loose ones in each home that the rules allow."""
    width, item = plan.head.copies, plan.rows[row].item
    for slot in range(width):
        plan.loose[row * width + slot].bin = NONE
        holder = NONE if item == NONE else plan.copies[item * width + slot].bin
        if holder != NONE and plan.nodes[holder].zone != NONE:
            count_copy(plan, holder, plan.items[item], -1)
    for at in range(home_count(plan, row) if plan.rows[row].size else 0):
        home, slot = home_at(plan, row, at), at if at < width else 0
        while slot < width and plan.loose[row * width + slot].bin != NONE:
            slot += 1
        if home == NONE or slot == width or plan.nodes[home].zone == NONE:
            continue
        is_allowed = is_chosen(plan.choices, plan.rows[row].choices, home)
        if is_allowed and may_enter(plan, row * width + slot, plan.nodes[home].zone):
            put(plan, row * width + slot, home)


@kernel
def begin(plan: Plan, by_zone: Int32s) -> None:
    """Start a plan from its given rows, which name distinct items. Some copies are left without a bin.

    `by_zone` has the known bins. Takes O(bins + rows), or O(items) if a zone may have come for short items or
    the last of the largest items goes. Stops early if the plan is full.
    """
    head = plan.head
    head.rows, head.moves, head.move_cost, head.is_full, head.has_shares = head.given, 0, 1, False, False
    for row in range(head.given):
        if plan.rows[row].item != NONE:
            plan.items[plan.rows[row].item].row = row
    _set_up_nodes(plan, by_zone)
    _plan_totals(plan)
    _add_disturbed_rows(plan)
    for row in range(0 if head.is_full else head.rows):
        _keep_homes(plan, row)


@inline
def _is_changed(plan: Plan, row: int) -> bool:
    new, width = plan.rows[row], plan.head.copies
    if new.item == NONE:
        return True
    old = plan.items[new.item]
    if new.size != old.size or (new.choices == ANYWHERE) != (old.choices == ANYWHERE):
        return True
    for at in range(1 + plan.choices[new.choices] if new.choices != old.choices else 0):
        if plan.choices[new.choices + at] != plan.choices[old.choices + at]:
            return True
    slot = 0
    while slot < width and plan.loose[row * width + slot].bin == plan.copies[new.item * width + slot].bin:
        slot += 1
    return bool(slot < width)


@inline
def _note_move(moves: Int32Rows, count: int, row: int, source: int, target: int) -> int:
    if count < moves.shape[1]:
        moves[0, count], moves[1, count], moves[2, count] = row, source, target
    return count + 1


@jit
def _list_moves(plan: Plan, row: int, moves: Int32Rows, count: int) -> int:
    """Moves within a zone come last, when every other copy that must leave the zone has left."""
    width, homes, source_of = plan.head.copies, home_count(plan, row), plan.work[SPARE]
    first, unpaired = row * width, 0  # A bit for each home that its copy leaves.
    for slot in range(width):
        source_of[slot] = NONE
    for at in range(homes):
        home, slot = home_at(plan, row, at), 0
        while slot < width and plan.loose[first + slot].bin != home:
            slot += 1
        if slot < width:
            source_of[slot] = home
        elif home != NONE:
            unpaired |= 1 << at
    for at in range(homes):
        for slot in range(width if unpaired >> at & 1 else 0):
            target, home = plan.loose[first + slot].bin, home_at(plan, row, at)
            if target != NONE and source_of[slot] == NONE and _is_same_zone(plan, home, target):
                source_of[slot], unpaired = home, unpaired ^ 1 << at
    at = 0
    for slot in range(width):
        if plan.loose[first + slot].bin != NONE and source_of[slot] == NONE:
            while at < homes and not unpaired >> at & 1:
                at += 1
            source = home_at(plan, row, at) if at < homes else NONE
            count, at = _note_move(moves, count, row, source, plan.loose[first + slot].bin), at + 1
    for lost in range(at, homes):
        if unpaired >> lost & 1:
            count = _note_move(moves, count, row, home_at(plan, row, lost), NONE)
    for slot in range(width):
        if source_of[slot] != NONE and source_of[slot] != plan.loose[first + slot].bin:
            count = _note_move(moves, count, row, source_of[slot], plan.loose[first + slot].bin)
    return count


@inline
def _fullest(plan: Plan) -> float:
    most = 0.0
    for place in range(plan.head.working):
        node = plan.nodes[plan.work[ORDER, place]]
        most = max(most, node.load / node.capacity)
    return most


@kernel
def max_utilization(plan: Plan) -> float:
    """Of the plan as it is now, in O(bins)."""
    return _fullest(plan)


@kernel
def finish(plan: Plan, moves: Int32Rows) -> int:
    """Work out a plan's figures, and list its moves as far as they fit: their rows, sources and targets.

    Returns the number of moves.
    """
    head, width = plan.head, plan.head.copies
    count, short, head.changed = 0, plan.totals[STORED].short, 0
    for row in range(head.rows):
        new = plan.rows[row]
        new.is_changed = _is_changed(plan, row)
        head.changed += new.is_changed
        short -= new.item != NONE and _held(plan.copies, new.item, width) < width
        short += new.size > 0 and _held(plan.loose, row, width) < width
        if new.size and home_count(plan, row):
            count = _list_moves(plan, row, moves, count)
    plan.totals[PLANNED].short = short
    head.max_utilization = _fullest(plan)
    return count


@inline
def _list_for(plan: Plan, start: int, held: int) -> int:
    return FREE if start == ANYWHERE else PINNED if plan.choices[start] <= held else LISTED


@inline
def _count_stored(holder: OneRecord, size: float, kind: int, sign: int) -> None:
    holder.count += sign
    holder.free += sign * (kind == FREE)
    add_load(holder, sign * size)
    if holder.count == 0:
        holder.load = holder.load_error = 0.0


@kernel
def commit(plan: Plan, changed: Int64s) -> None:
    """Store the changed rows, each of which now has an `item` with room, and list those items."""
    width, copies, count = plan.head.copies, plan.copies, 0
    for row in range(plan.head.rows):
        new = plan.rows[row]
        if not new.is_changed:
            continue
        old, first = plan.items[new.item], new.item * width
        changed[count], count = new.item, count + 1
        old_list = _list_for(plan, old.choices, _held(copies, new.item, width))
        new_list = _list_for(plan, new.choices, _held(plan.loose, row, width))
        for slot in range(width):
            source = copies[first + slot].bin if old.size else NONE
            target = plan.loose[row * width + slot].bin
            if source == target != NONE and old_list == new_list and old.size == new.size:
                continue
            if source != NONE:
                holder = plan.bins[source]
                holder.first[old_list] = unlink(copies, first + slot, holder.first[old_list])
                _count_stored(holder, old.size, old_list, -1)
            copies[first + slot].bin = NONE
            if target != NONE:
                holder = plan.bins[target]
                holder.first[new_list] = link(copies, first + slot, target, holder.first[new_list])
                _count_stored(holder, new.size, new_list, 1)
        old.size, old.choices = new.size, new.choices
    plan.totals[STORED] = plan.totals[PLANNED]


@kernel
def list_copies(
    bins: Annotated[Records, rows_of(BIN)],
    copies: Annotated[Records, rows_of(COPY)],
    asked: ReadInt64s,
    out: Int64s,
) -> None:
    """The stored copies of each of these bins, one bin after another."""
    count = 0
    for index in asked:
        for each in range(3):
            copy = bins[index].first[each]
            while copy != NONE:
                out[count], count, copy = copy, count + 1, copies[copy].next
