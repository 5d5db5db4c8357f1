"""Entries: the named, checksummed pieces that an instance's file and its backup are both made of."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import orjson

from dynastruct_core.contract.batches import arrow_stream, check
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.columns import row_count, slice_rows
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import INT_MAX, INT_MIN, Config, Kind, Record
from dynastruct_core.contract.limits import MIB, check_name

FORMAT = 2
_FIELDS_OF_FORMAT_2 = ("expiring", "components", "max_stretch")
MAX_ENTRY_BYTES = 128 * MIB

# The engine's own entries. Any other is one of the kind's records.
HEADER, CLEAR, RECEIPT, END = "$header", "$clear", "$receipt", "$end"
WRITES, REVISION = "$writes", "$revision"


class Entry(NamedTuple):
    name: str
    body: bytes | memoryview

    def checksum(self, number: int) -> int:
        """Covers the entry's place in the sequence too."""
        return zlib.crc32(self.body, zlib.crc32(f"{number} {self.name} ".encode()))


class NewerFormat(Invalid):
    """The data was written by a later release."""


class Header(NamedTuple):
    """What an instance is. `seed` is the config's, or the secret one that was drawn for it."""

    kind: Kind
    name: str
    config: Config
    seed: int

    def to_entry(self, replaces: str | None = None) -> Entry:
        """`replaces` is the id of the files that had this name until a rename."""
        return self._entry(FORMAT, self.config.model_dump(), **({"replaces": replaces} if replaces else {}))

    def to_backup_entry(self) -> Entry:
        """In format 1 if that can hold the content, so that the first release and its SDK can restore it."""
        config = self.config.model_dump()
        added = [config.pop(name) for name in _FIELDS_OF_FORMAT_2 if name in config]
        if any(added) or config.get("routing") == "traffic" or self.kind.name == "placements":
            return self.to_entry()
        return self._entry(1, config)

    def _entry(self, version: int, config: dict[str, Any], **more: str) -> Entry:
        fields = {"kind": self.kind.name, "name": self.name, "config": config, "seed": self.seed}
        return Entry(HEADER, orjson.dumps({"format": version, **fields, **more}))

    @classmethod
    def from_entry(cls, entry: Entry | None) -> "Header":
        try:
            fields = orjson.loads(entry.body) if entry and entry.name == HEADER else {}
            newer = fields["format"] > FORMAT
            if not newer:
                kind, seed = KINDS[fields["kind"]], fields["seed"]
                if type(seed) is int and INT_MIN <= seed <= INT_MAX:
                    return cls(kind, check_name(fields["name"]), kind.parse_config(fields["config"]), seed)
        except (KeyError, TypeError, orjson.JSONDecodeError):
            newer = False
        if newer:
            raise NewerFormat(
                f"it has format {fields['format']}, and this release reads up to {FORMAT}; upgrade"
            )
        raise Invalid("its header is missing or malformed")


def encode(records: Iterable[Record]) -> Iterator[Entry]:
    """Entries for these records, without the empty ones, and cut by rows where they are large."""
    for name, columns in records:
        rows = row_count(columns)
        # The first size is an upper bound, and much quicker to ask for.
        may_be_large = (
            sum(column.get_total_buffer_size() for column in columns.values()) > MAX_ENTRY_BYTES // 2
        )
        if (
            rows > 1
            and may_be_large
            and sum(column.nbytes for column in columns.values()) > MAX_ENTRY_BYTES // 2
        ):
            yield from encode(
                Record(name, slice_rows(columns, *half)) for half in ((0, rows // 2), (rows // 2, rows))
            )
        elif rows:
            yield Entry(name, arrow_stream.write(columns))


def decode(header: Header, entry: Entry) -> Record:
    """A record with the columns and types that its kind declares. Its content is the structure's to check."""
    if entry.name not in header.kind.records:
        raise Invalid(f"{header.kind.name} have no record {entry.name!r:.80}")
    expected = check.resolve(header.kind.records[entry.name], header.config)
    columns = arrow_stream.read(entry.body, MAX_ENTRY_BYTES)
    return Record(entry.name, check.conform(expected, columns, max_bytes=MAX_ENTRY_BYTES))
