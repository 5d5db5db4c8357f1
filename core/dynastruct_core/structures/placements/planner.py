"""Makes the plan for one write: which kernels run, under `tolerance` and `max_moves`."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from dynastruct_core.kernels.jit import Bools, Floats, Int32Rows, Int32s, Int64s, direct, new_record
from dynastruct_core.structures.placements import bounds, edits, equal, unequal
from dynastruct_core.structures.placements.chains import UNREACHED
from dynastruct_core.structures.placements.state import ANYWHERE, NONE, ORDER, PLANNED, Plan
from dynastruct_core.structures.placements.tables import NO_CURRENT, Bins, Tables

T = TypeVar("T")
_ROUNDING = 1e-12


class _NoRows(Exception):
    """The plan touched more items than its desk has rows for."""


class Planner:
    """The caller fills in the first `given` of `rows`, and calls `solve`. Nothing changes until `commit`."""

    _plan: Plan
    size: int
    _free: int

    def __init__(self, tables: Tables, given: int = 0, bins: Bins | None = None, more_rows: int = 0) -> None:
        self._tables, self.given, self.bins = tables, given, bins or tables.bins
        self._desk = tables.desk_for(given + given // 8 + more_rows)
        self.rows, self.current, self.head = self._desk.rows, NO_CURRENT, tables.head
        self.head["given"], self.head["may_gain_zones"] = given, False
        self.lower_bound, self.is_balanced = 0.0, True

    def solve(self, tolerance: float, max_moves: int | None) -> Int32Rows:
        """Returns the moves: their rows, their sources and their targets."""
        self._with_enough_rows(lambda: self._balance(tolerance, max_moves))
        moves = self._desk.moves
        if (count := direct(edits.finish)(self._plan, moves)) > moves.shape[1]:
            edits.finish(self._plan, moves := np.empty((3, count), np.int32))
        return moves[:, :count]

    def prove(self) -> Int64s:
        """Work out `lower_bound`, and return the bins that force it."""
        return self._with_enough_rows(self._certificate)

    def holders(self) -> Int32s:
        """The bins of the given rows' copies."""
        return self._desk.loose["bin"][: self.given * self._tables.width]

    def commit(self, item_span: int) -> Int64s:
        """The rows of new items have been given their indices. Returns the items that changed."""
        tables, changed = self._tables, np.empty(self.head["changed"], np.int64)
        tables.bins = self.bins
        if item_span > len(tables.items):
            del self._plan
            tables.hold_items(item_span)
            self._plan = tables.plan(self.bins, self._desk)
        direct(edits.commit)(self._plan, changed)
        return changed

    def _with_enough_rows(self, work: Callable[[], T]) -> T:
        while True:
            self._plan = self._tables.plan(self.bins, self._desk, self.current)
            try:
                return work()
            except _NoRows:
                most = self.given + len(self._tables.items)
                self._desk = self._tables.desk_for(min(16 * len(self.rows), most))
                self._desk.rows[: self.given] = self.rows[: self.given]
                self.rows = self._desk.rows

    def _run(self, kernel: Callable[..., T], *arguments: Any) -> T:
        result = direct(kernel)(self._plan, *arguments)
        if self.head["is_full"]:
            raise _NoRows
        return result

    def _begin(self) -> bool | None:
        """Whether all sizes are equal; None if there is nothing to place, or nowhere."""
        self._run(edits.begin, self.bins.by_zone)
        _, _, _, self.size, self._free, _, of_largest, _ = self._tables.totals.item(PLANNED)
        return of_largest == self.size if self.size and self.head["working"] else None

    def _balance(self, tolerance: float, max_moves: int | None) -> None:
        are_equal = self._begin()
        if are_equal:
            self._balance_equal(tolerance, max_moves)
        elif are_equal is not None:
            self._balance_unequal(tolerance, max_moves)

    def _certificate(self) -> Int64s:
        are_equal = self._begin()
        working = self._working()
        if are_equal is None:
            return working[:0]
        if not are_equal:
            self.lower_bound, members = self._fractional_bound(working)
            return working[members]
        self._run(equal.solve, equal.LEVEL)
        self._note_bound()
        self._plan.work[ORDER, : len(working)] = working
        self._run(equal.solve, equal.PROVE)
        return working[self._plan.nodes["layer"][working] != UNREACHED]  # type: ignore[no-any-return]

    def _working(self) -> Int64s:
        return self._plan.work[ORDER, : self.head["working"]].astype(np.int64)

    def _note_bound(self) -> None:
        self.lower_bound = direct(edits.max_utilization)(self._plan)

    def _balance_equal(self, tolerance: float, max_moves: int | None) -> None:
        self._run(equal.deal, self._desk.tickets)
        if tolerance and self._is_plainly_within(tolerance):
            return
        self._run(equal.solve, equal.LEVEL)
        self._note_bound()
        if self.head["moves"] == 0 or not (
            tolerance or (max_moves is not None and self.head["moves"] > max_moves)
        ):
            return
        working, nodes = self._working(), self._plan.nodes
        capacities, counts = nodes["capacity"][working], nodes["count"][working]
        if tolerance:
            allowed = (1 + tolerance) * (counts / capacities).max()
            self._fit(working, np.floor(allowed * (1 + _ROUNDING) * capacities))
        if max_moves is not None and self.head["moves"] > max_moves:
            self.is_balanced = False
            self._spend(working, capacities, nodes["count"][working], max_moves)

    def _is_plainly_within(self, tolerance: float) -> bool:
        """Whether the dealt plan will do, where the optimum is known without planning its many moves."""
        if self._free < self.size:
            return False
        self.lower_bound = direct(equal.free_optimum)(self._plan)
        return direct(edits.max_utilization)(self._plan) <= (1 + tolerance) * self.lower_bound

    def _deal_again(self) -> None:
        self._begin()
        self._run(equal.deal, self._desk.tickets)

    def _fit(self, working: Int64s, rooms: Floats) -> int:
        """Start over, and keep each bin within its room. Returns the number of moves that this takes."""
        self._deal_again()
        nodes = self._plan.nodes
        nodes["least"], nodes["most"][working] = 0, np.minimum(rooms, self.size)
        self._run(equal.solve, equal.FIT)
        return int(self.head["moves"])

    def _spend(self, working: Int64s, capacities: Floats, final: Int32s, max_moves: int) -> None:
        """Of the copies that the whole plan takes off bins, take off as many of the dearest as is allowed."""
        self._deal_again()
        counts = self._plan.nodes["count"][working]
        surplus = np.maximum(counts - final, 0)
        owners = np.repeat(np.arange(len(working)), surplus)
        ranks = np.arange(len(owners)) - np.repeat(np.cumsum(surplus) - surplus, surplus)
        prices = (counts[owners] - ranks) / capacities[owners]
        dearest = np.lexsort((capacities[owners], -prices))

        def fit(taken: int, is_strict: bool) -> int:
            rooms = np.maximum(final, counts - np.bincount(owners[dearest[:taken]], minlength=len(working)))
            if taken and not is_strict:  # A copy may also stop short, in any bin that stays less full.
                below = np.ceil(prices[dearest[taken - 1]] * (1 - _ROUNDING) * capacities) - 1
                rooms = np.maximum(rooms, below)
            return self._fit(working, rooms)

        low, high = 0, len(owners) + 1
        if 0 < max_moves < high and fit(max_moves, True) == max_moves and not self._has_costless_copies():
            return
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if fit(middle, False) <= max_moves else (low, middle)
        if fit(low, True) > max_moves:
            fit(low, False)

    def _has_costless_copies(self) -> bool:
        """Whether the write places copies anyway, which may then relieve a bin without a move."""
        return self.given > 0 or self.bins is not self._tables.bins

    def _fractional_bound(self, working: Int64s) -> tuple[float, Bools]:
        plan, width = self._plan, self._tables.width
        bins = bounds.Bins(plan.nodes["capacity"][working], plan.nodes["zone"][working].astype(np.int64))
        free_size = float(plan.totals["load"][PLANNED])
        if self._free == self.size:
            return bounds.of_free_items(bins, width, free_size)
        given = self.rows[: self.given]
        is_listed = plan.items["choices"] != ANYWHERE
        is_listed[given["item"][given["item"] != NONE]] = False
        listed = plan.items[is_listed], given[given["choices"] != ANYWHERE]
        sizes, starts = (np.concatenate([each[field] for each in listed]) for field in ("size", "choices"))
        counts, chosen = self._tables.chosen(starts)
        places = np.full(len(plan.bins), NONE)
        places[working] = np.arange(len(working))
        pairs = np.repeat(np.arange(len(sizes)), counts) * len(working) + places[chosen]
        # One last item stands for all the free ones.
        pairs = np.union1d(pairs[places[chosen] != NONE], len(sizes) * len(working) + places[working])
        choices = bounds.Choices(*np.divmod(pairs, len(working)))
        return bounds.of_any_items(bins, width, np.append(sizes, free_size), choices)

    def _even_loads(self, working: Int64s) -> Floats:
        """The loads that the search aims at. No zone can hold more than one copy of everything."""
        plan = self._plan
        capacities, zones = plan.nodes["capacity"][working], plan.nodes["zone"][working]
        if self._free == self.size:
            level = plan.totals["load"][PLANNED] / np.bincount(zones, capacities)[zones]
            return capacities * np.minimum(self.lower_bound, level)  # type: ignore[no-any-return]
        given = self.rows[: self.given]
        whole = plan.items["size"].sum() + given["size"].sum()
        whole -= plan.items["size"][given["item"][given["item"] != NONE]].sum()
        mean = whole * min(self._tables.width, self.head["zones"]) / math.fsum(capacities.tolist())
        return capacities * min(self.lower_bound, mean)  # type: ignore[no-any-return]

    def _balance_unequal(self, tolerance: float, max_moves: int | None) -> None:
        plan, working = self._plan, self._working()
        self.lower_bound, _ = self._fractional_bound(working)
        if self.lower_bound == 0:
            return  # No item has a working choice.
        capacities, shares = plan.nodes["capacity"][working], self._even_loads(working)
        aims, terms = np.zeros(len(plan.bins), unequal.AIM), new_record(unequal.TERMS)
        terms["bound"] = self.lower_bound * (1 + tolerance)
        terms["max_moves"] = 1 << 62 if max_moves is None else max_moves
        state = unequal.Search(aims, np.empty((2, 2 * len(working)), np.int32), terms)
        rows = self.rows[: self.head["rows"]]
        turns = np.lexsort((-rows["size"], rows["choices"] == ANYWHERE))
        turns = turns[rows["size"][turns] > 0]
        # A zone too large to be filled needs a copy of every item, so it has the first claim on each.
        has_claim = (shares < self.lower_bound * capacities) & (self._free == self.size)
        aims["share"][working] = shares + has_claim * shares.sum()
        goals = terms["bound"] * capacities if tolerance else shares * (1 + unequal.NEAR)
        while True:
            aims["goal"][working], aims["floor"] = goals, np.inf
            self._run(unequal.improve, state, turns)
            turns = turns[:0]
            if self._run(unequal.keep_bound, state):
                continue
            self.is_balanced = not terms["was_capped"]
            if tolerance or not self._fill_starved_bins(state, working, shares):
                return

    def _fill_starved_bins(self, state: unequal.Search, working: Int64s, shares: Floats) -> bool:
        """One empty bin among many hardly raises the maximum, yet is due its share. True if any moved."""
        loads, middle = self._plan.nodes["load"][working], len(working) // 2
        # A giant item swells all shares, so the median bin says how much of them is to be had.
        usual = shares * min(np.partition(loads / shares, middle)[middle], 1)
        sizes = loads / np.maximum(self._plan.nodes["count"][working], 1)
        floors = usual * (1 - unequal.FAR) - np.median(sizes[loads > 0] if loads.any() else sizes)
        if (loads >= floors).all():
            return False
        state.aims["goal"][working], state.aims["floor"][working] = usual * (1 - unequal.FAR / 2), floors
        has_moved = self._run(unequal.improve, state, working[:0])
        self.is_balanced &= not state.terms["was_capped"]
        return has_moved
