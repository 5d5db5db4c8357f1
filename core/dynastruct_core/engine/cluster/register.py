"""The directory's file: every placement, and how far its instance has got in life."""

import sqlite3
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import orjson

from dynastruct_core.contract.errors import Damaged
from dynastruct_core.contract.stored.entries import HEADER, Entry, Header
from dynastruct_core.engine.cluster import REGISTER_FILE
from dynastruct_core.engine.cluster.placement import Placement
from dynastruct_core.engine.receipts import Idempotency
from dynastruct_core.engine.storage.disk import writing

State: TypeAlias = Literal["building", "moving", "live", "dropping", "abandoned", "gone"]
"""building -> live -> dropping -> gone, or building -> abandoned -> gone.

A rename makes a new row, moving -> live. Moving, live and dropping hold a name.
"""

_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA synchronous = FULL;
    CREATE TABLE IF NOT EXISTS placements (
        id TEXT PRIMARY KEY, header BLOB NOT NULL, hosts BLOB NOT NULL, receipt BLOB NOT NULL,
        state TEXT NOT NULL, since REAL NOT NULL, drop_key TEXT
    );
"""


class Row(NamedTuple):
    placement: Placement
    state: State
    since: float
    drop_key: str | None
    """For a row that is moving: how its parts' old names start."""


class Register:
    """The caller allows one thread in at a time. `fence` is called before and after each write."""

    def __init__(self, folder: Path, fence: Callable[[], None]) -> None:
        self._fence = fence
        self.by_id: dict[str, Row] = {}
        self.by_name: dict[str, Row] = {}
        self.by_drop: dict[tuple[str, str], Row] = {}
        """By name and the idempotency key of the drop."""
        try:
            self._db = sqlite3.connect(folder / REGISTER_FILE, isolation_level=None, check_same_thread=False)
            self._db.executescript(_SCHEMA)
            for identifier, header, hosts, receipt, *life in self._db.execute("SELECT * FROM placements"):
                placement = Placement.of(identifier, Header.from_entry(Entry(HEADER, header)))
                fields = orjson.loads(receipt)
                placement = placement._replace(
                    hosts=tuple(orjson.loads(hosts)), receipt=Idempotency(*fields) if fields else None
                )
                self._remember(Row(placement, *life))
        except (sqlite3.Error, orjson.JSONDecodeError) as error:
            raise Damaged(f"{REGISTER_FILE} is unreadable: {error}") from None

    def put(self, placement: Placement, state: State, drop_key: str | None = None) -> None:
        self.put_all([Row(placement, state, time.time(), drop_key)])

    def put_all(self, rows: list[Row]) -> None:
        """In one statement, so that a crash leaves all of them or none."""
        values: list[object] = []
        for placement, *life in rows:
            stored = orjson.dumps(placement.hosts), orjson.dumps(list(placement.receipt or ()))
            values += [placement.id, placement.header.to_entry().body, *stored, *life]
        marks = ", ".join(["(?, ?, ?, ?, ?, ?, ?)"] * len(rows))
        self._write(f"INSERT OR REPLACE INTO placements VALUES {marks}", tuple(values))
        for row in rows:
            self._forget(row.placement.id)
        for row in rows:
            self._remember(row)

    def remove(self, identifier: str) -> None:
        self._write("DELETE FROM placements WHERE id = ?", (identifier,))
        self._forget(identifier)

    def _write(self, statement: str, values: tuple[object, ...]) -> None:
        self._fence()
        with writing():
            self._db.execute(statement, values)
        self._fence()

    def _remember(self, row: Row) -> None:
        self.by_id[row.placement.id] = row
        if row.state in ("moving", "live", "dropping"):
            self.by_name[row.placement.name] = row
        if row.drop_key:
            self.by_drop[row.placement.name, row.drop_key] = row

    def _forget(self, identifier: str) -> None:
        if row := self.by_id.pop(identifier, None):
            if self.by_name.get(row.placement.name) is row:
                del self.by_name[row.placement.name]
            if row.drop_key:
                self.by_drop.pop((row.placement.name, row.drop_key), None)

    def close(self) -> None:
        self._db.close()
