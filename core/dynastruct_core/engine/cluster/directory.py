"""The one actor that knows which names exist and where. No row of any batch passes through it.

Any caller may die between two steps, and any step may be sent twice. So an instance is written down before
its parts are made, gets its name only once they all exist, and keeps it until they are all gone.
"""

import contextlib
import logging
import secrets
import threading
import time

from dynastruct_core.contract import limits
from dynastruct_core.contract.errors import Conflict, DynastructError, NotFound, Unavailable
from dynastruct_core.engine.cluster.calls import Caller, answers
from dynastruct_core.engine.cluster.fleet import Fleet
from dynastruct_core.engine.cluster.placement import Placement, Report, choose_hosts
from dynastruct_core.engine.cluster.register import Register, Row
from dynastruct_core.engine.cluster.runtime import Down, Request, Runtime, Terms, host_actor
from dynastruct_core.engine.cluster.tenure import Tenure
from dynastruct_core.engine.interface import Usage
from dynastruct_core.engine.local import catalog
from dynastruct_core.engine.local.instance import gone
from dynastruct_core.engine.receipts import Idempotency

logger = logging.getLogger("dynastruct")

TICK_SECONDS = 1.0
BUILD_SECONDS = 3600.0
"""An instance whose builder has been silent for this long is given up."""
_SWEEP_SECONDS = 3.0


class Directory:
    def __init__(self, runtime: Runtime, terms: Terms) -> None:
        self._terms, self._caller, self._fleet = terms, Caller(runtime), Fleet(runtime, terms)
        self._tenure: Tenure[Register] = Tenure(terms.data_dir, runtime.quit)
        self._lock = threading.Lock()
        """Guards the register, and is never held while another actor is called."""
        self._renaming = threading.Lock()
        self._fault = _prepare_folder(terms)
        self._keeper = threading.Thread(target=self._keep_house, name="dynastruct-directory", daemon=True)
        self._keeper.start()

    def terms(self) -> Terms:
        if self._fault:
            raise self._fault
        return self._terms

    def close(self) -> None:
        self._tenure.ended.set()
        self._keeper.join()
        with self._lock:
            self._tenure.end()

    def find(self, name: str) -> Placement:
        with self._lock:
            row = self._tenure.held.by_name.get(name)
        if row and row.state == "moving":
            self._finish_move(row)
            return row.placement
        if row is None or row.state != "live":
            raise gone(name)
        return row.placement

    def placements(self, after: str = "", count: int | None = None) -> list[Placement]:
        with self._lock:
            live = [row.placement for row in self._tenure.held.by_name.values() if row.state != "dropping"]
        return sorted((each for each in live if each.name > after), key=lambda each: each.name)[:count]

    def survey(self) -> tuple[dict[int, Report], int]:
        """The reports of the hosts that answer, and how many hosts there are."""
        _ = self._tenure.held
        return self._fleet.survey(), self._fleet.size

    def usage(self) -> list[Usage]:
        reports = self._fleet.survey(with_parts=True).values()
        parts, usages = {part.name: part for report in reports for part in report.parts}, []
        for placement in self.placements():
            names = map(placement.part, range(placement.shards))
            figures = [parts[name][2:] for name in names if name in parts] or [(0, 0, 0)]
            usages.append(Usage(placement.kind, placement.name, *map(sum, zip(*figures, strict=True))))
        return usages

    def reserve(self, wanted: Placement) -> Placement:
        """Choose hosts for a new instance. If the name is taken, returns what has it instead."""
        with self._lock:
            if known := self._holder(wanted):
                return known
        reports = self._fleet.survey()
        if not (serving := {number: report for number, report in reports.items() if not report.obstacle}):
            cause = next((report.obstacle for report in reports.values()), "no node with a CPU has one up")
            raise Down(f"no host can take an instance, as {cause}")
        placement = wanted._replace(hosts=choose_hosts(serving, wanted.shards))
        with self._lock:
            # A repeat of this request may have overtaken it.
            if row := self._tenure.held.by_id.get(wanted.id):
                return row.placement
            self._tenure.held.put(placement, "building")
        return placement

    def _holder(self, wanted: Placement) -> Placement | None:
        named = self._tenure.held.by_name
        if (row := named.get(wanted.name)) is None:
            catalog.check_room(len(named))
            return None
        if row.state == "dropping":
            raise Down(f"{wanted.name} is still being dropped")
        return row.placement

    def renew(self, placement: Placement) -> None:
        """The builder is still at work."""
        with self._lock:
            self._check_building(placement)
            self._tenure.held.put(placement, "building")

    def _check_building(self, placement: Placement) -> None:
        row = self._tenure.held.by_id.get(placement.id)
        if row is None or row.state != "building":
            raise Unavailable(f"the making of {placement.name} was given up; try again")

    def publish(self, placement: Placement) -> Placement:
        """Give the name to an instance whose parts all exist. Returns what has the name now."""
        with self._lock:
            if holder := self._holder(placement):
                return holder
            self._check_building(placement)
            self._tenure.held.put(placement, "live")
        return placement

    def abandon(self, placement: Placement) -> None:
        """Remove the parts of an instance, unless it was published."""
        with self._lock:
            register = self._tenure.held
            row = register.by_id.get(placement.id)
            if row and (row.state == "live" or row.drop_key):
                return
            register.put(placement, "abandoned")
            row = register.by_id[placement.id]
        self._remove_parts(row, _SWEEP_SECONDS)

    def drop(self, name: str, kind: str | None, key: str) -> None:
        """The name stays taken while any part exists, since a front end may still be writing to that."""
        with contextlib.suppress(NotFound):
            self.find(name)  # Ends a move.
        with self._lock:
            register = self._tenure.held
            if (row := register.by_drop.get((name, key)) or register.by_name.get(name)) is None:
                raise gone(name)
            if row.drop_key != key:
                catalog.check_kind(name, row.placement.kind, kind)
            if row.state == "live":
                register.put(row.placement, "dropping", key)
                row = register.by_name[name]
        if row.state == "dropping":
            self._remove_parts(row)

    def rename(self, name: str, to: str, replace: bool, receipt: Idempotency) -> None:
        """The instance gets a new id, so that no front end can go on using either name as it was."""
        with self._renaming:
            old = None
            with contextlib.suppress(NotFound):
                if (old := self.find(to)).receipt == receipt:
                    return
            moved = self.find(name)
            catalog.check_rename(name, to, is_free=replace or old is None)
            with self._lock:
                register, now = self._tenure.held, time.time()
                holders = [
                    row and (row.placement, row.state) for row in map(register.by_name.get, (name, to))
                ]
                if holders != [(moved, "live"), old and (old, "live")]:
                    raise Down(f"{name} or {to} is being dropped or made")
                new = moved._replace(id=secrets.token_hex(8), name=to, receipt=receipt)
                # The old id's row is swept like any that is gone, long after its parts have been renamed.
                rows = [Row(new, "moving", now, moved.part("")), Row(moved, "gone", now, None)]
                register.put_all(rows + ([Row(old, "abandoned", now, None)] if old else []))
            self._finish_move(rows[0])

    def _finish_move(self, row: Row, seconds: float | None = None) -> None:
        """What had the name goes first, since a front end may still be writing to that."""
        new = row.placement
        with self._lock:
            rows = list(self._tenure.held.by_id.values())
        for other in rows:
            if other.state == "abandoned" and other.placement.name == new.name:
                self._remove_parts(other, seconds)
        requests = [
            Request(host_actor(host), "rename", (f"{row.drop_key}{shard}", new.part(shard)))
            for shard, host in enumerate(new.hosts)
        ]
        answers(self._caller.attempt(requests, seconds))
        with self._lock:
            if self._tenure.held.by_id.get(new.id) is row:
                self._tenure.held.put(new, "live")

    def _remove_parts(self, row: Row, seconds: float | None = None) -> None:
        answers(self._caller.attempt(row.placement.requests("drop"), seconds))
        with self._lock:
            register = self._tenure.held
            if register.by_id.get(row.placement.id) is not row:
                return
            if row.state == "gone":
                register.remove(row.placement.id)
            else:
                register.put(row.placement, "gone", row.drop_key)

    def _keep_house(self) -> None:
        if self._fault or not self._tenure.begin(self._open):
            return
        while not self._tenure.ended.is_set():
            for chore in (self._fleet.tend, self._sweep):
                try:
                    chore()
                except Exception as error:
                    logger.error("Upkeep failed: %s", error, exc_info=not isinstance(error, DynastructError))
            self._tenure.ended.wait(TICK_SECONDS)

    def _open(self) -> Register:
        register = Register(self._terms.data_dir, self._tenure.confirm)
        self._fleet.take_stock({host for row in register.by_id.values() for host in row.placement.hosts})
        return register

    def _sweep(self) -> None:
        """Finish what dead callers left. A gone instance is swept once more, for a part that came late."""
        waits = {"building": BUILD_SECONDS, "gone": limits.RECEIPT_SECONDS}
        with self._lock:
            rows, now = list(self._tenure.held.by_id.values()), time.time()
        silent: set[int] = set()
        unmoved = {row.drop_key for row in rows if row.state == "moving"}
        for row in rows:
            is_due = row.state != "live" and now >= row.since + waits.get(row.state, 0)
            if not is_due or silent & {*row.placement.hosts} or row.placement.part("") in unmoved:
                continue
            try:
                if row.state == "building":
                    self.abandon(row.placement)
                elif row.state == "moving":
                    self._finish_move(row, _SWEEP_SECONDS)
                else:
                    self._remove_parts(row, _SWEEP_SECONDS)
            except Down:
                silent.update(row.placement.hosts)


def _prepare_folder(terms: Terms) -> DynastructError | None:
    """Make the data folder, or say why it will never do."""
    try:
        terms.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        return Unavailable(f"the head cannot use {terms.data_dir} as the data folder: {error.strerror}")
    if any(terms.data_dir.glob("*.label")):
        return Conflict(
            f"{terms.data_dir} holds a single server's instances; move them by backup and restore"
        )
    return None
