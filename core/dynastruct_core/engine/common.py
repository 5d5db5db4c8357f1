"""Replies and refusals that every engine gives alike."""

import hashlib
from collections.abc import Callable, Iterable, Iterator

from dynastruct_core import __version__
from dynastruct_core.contract import limits
from dynastruct_core.contract.errors import Conflict, Invalid
from dynastruct_core.contract.kind import Config, Kind
from dynastruct_core.contract.replies import Info, MemoryUse, ServerInfo
from dynastruct_core.contract.stored.entries import Entry, Header


def describe(max_body: int, memory: MemoryUse) -> ServerInfo:
    stated = {
        "max_body": max_body,
        "max_rows": limits.MAX_ROWS,
        "max_json_depth": limits.MAX_JSON_DEPTH,
        "max_key_bytes": limits.MAX_KEY_BYTES,
        "max_value_bytes": limits.MAX_VALUE_BYTES,
        "max_reply_bytes": limits.MAX_REPLY_BYTES,
        "max_instances": limits.MAX_INSTANCES,
        "history_bytes": limits.HISTORY_BYTES,
        "max_cube_ports": limits.MAX_CUBE_PORTS,
    }
    return ServerInfo(version=__version__, limits=stated, memory=memory)


def unreadable(kind: str, name: str, cause: str) -> Info:
    """What a list shows of an instance that cannot answer."""
    return Info(kind=kind, name=name, config={}, size=0, bytes=0, stats={}, damaged=cause)


def check_same(existing: Header, kind: Kind, config: Config) -> None:
    """Refuse to create again what exists as something else."""
    if existing.kind is not kind:
        raise Conflict(f"the name {existing.name} is taken by one of the {existing.kind.name}")
    if differing := [field for field, value in config if value != getattr(existing.config, field)]:
        raise Conflict(
            f"{existing.name} already exists with another config, which differs in {', '.join(differing)}"
        )


def other_types() -> Invalid:
    return Invalid("Dynastruct-Types: the instance's columns have other types; it was perhaps made again")


def taken(name: str) -> Conflict:
    return Conflict(f"the name {name} is taken; drop that instance first, or restore under another name")


def backup_header(stored: Iterator[Entry], kind: Kind, name: str) -> Header:
    """Take a backup's first entry, and give it the name that it is restored under."""
    header = Header.from_entry(next(stored, None))._replace(name=name)
    if header.kind is not kind:
        raise Invalid(f"it holds one of the {header.kind.name}, not of the {kind.name}")
    return header


def hashed(chunks: Iterable[bytes], update: Callable[[bytes], None]) -> Iterator[bytes]:
    for chunk in chunks:
        update(chunk)
        yield chunk


def digest_of(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()
