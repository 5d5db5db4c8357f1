"""A front end's side of backups. A backup is the same on a cluster as on one server: it shows no parts."""

import contextlib
import secrets
import time
from collections.abc import Generator, Iterable, Iterator

from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.replies import Info
from dynastruct_core.contract.stored import entries
from dynastruct_core.contract.stored.entries import CLEAR, HEADER, Entry
from dynastruct_core.engine.cluster.calls import Caller, answers
from dynastruct_core.engine.cluster.placement import Placement
from dynastruct_core.engine.cluster.runtime import DIRECTORY
from dynastruct_core.engine.cluster.shards import Split
from dynastruct_core.engine.cluster.transfers import PARCEL_BYTES

_MOST_FRESH_STARTS = 3
_RENEW_SECONDS = 60.0


def gather(caller: Caller, placement: Placement) -> Iterator[Entry]:
    """The instance's header, then each shard's entries in turn."""
    yield placement.header.to_backup_entry()
    shard = fresh_starts = 0
    while shard < placement.shards:
        with contextlib.closing(_download(caller, placement, shard)) as stored:
            for entry in stored:
                yield entry
                if entry.name == CLEAR and shard > 0:
                    # That tells a reader to forget the earlier shards too, so they are sent again.
                    shard, fresh_starts = 0, fresh_starts + 1
                    break
            else:
                shard += 1
        if fresh_starts > _MOST_FRESH_STARTS:
            raise Unavailable(f"{placement.name} was cleared again and again while it was being saved")


def _download(caller: Caller, placement: Placement, shard: int) -> Generator[Entry, None, None]:
    ticket = secrets.token_hex(8)
    answers(caller.insist([placement.request(shard, "start_download", ticket)]))
    try:
        # Never repeated, since an answer that was lost would leave a gap.
        while parcel := answers(caller.attempt([placement.request(shard, "read_download", ticket)]))[0]:
            yield from (entry for entry in parcel if entry.name != HEADER)
    finally:
        caller.post(placement.request(shard, "end_download", ticket))


def route(placement: Placement, stored: Iterable[Entry]) -> Iterator[tuple[int, Entry]]:
    """Each shard's share of a backup's entries."""
    for entry in stored:
        if placement.shards == 1 or entry.name == CLEAR:
            yield from ((shard, entry) for shard in range(placement.shards))
            continue
        name, columns = entries.decode(placement.header, entry)
        for shard, piece in Split(columns, placement.seed, placement.shards).pieces.items():
            yield from ((shard, share) for share in entries.encode([Record(name, piece)]))


def scatter(caller: Caller, placement: Placement, routed: Iterable[tuple[int, Entry]]) -> list[Info]:
    """Make the instance's parts from routed entries, and return their infos."""
    shards = range(placement.shards)
    starts = [
        placement.request(each, "start_upload", placement.part_header(each).to_entry()) for each in shards
    ]
    answers(caller.insist(starts))
    parcels: list[list[Entry]] = [[] for _ in shards]

    def send(is_last: bool) -> list[Info]:
        requests = [placement.request(shard, "write_upload", parcels[shard], is_last) for shard in shards]
        parcels[:] = [[] for _ in shards]
        return answers(caller.attempt(requests))

    nbytes, renewed = 0, time.monotonic()
    for shard, entry in routed:
        parcels[shard].append(Entry(entry.name, bytes(entry.body)))
        nbytes += len(entry.body)
        if is_due := time.monotonic() > renewed + _RENEW_SECONDS:
            caller.ask(DIRECTORY, "renew", placement)
            renewed = time.monotonic()
        if is_due or nbytes >= PARCEL_BYTES:
            send(is_last=False)
            nbytes = 0
    return send(is_last=True)
