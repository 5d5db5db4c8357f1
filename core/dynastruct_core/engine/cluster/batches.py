"""Runs one batch on an instance's parts, so that each row applies once however often it is sent."""

import secrets
import zlib
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from dynastruct_core.contract import limits
from dynastruct_core.contract.columns import Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Batch, Operation
from dynastruct_core.contract.kinds.maps import KEYS
from dynastruct_core.engine.cluster.calls import Caller, answers
from dynastruct_core.engine.cluster.placement import Placement
from dynastruct_core.engine.cluster.shards import Split
from dynastruct_core.engine.receipts import Idempotency


def run(
    caller: Caller,
    placement: Placement,
    operation: Operation,
    columns: Columns,
    options: Mapping[str, Any],
    given: Idempotency | None,
    seconds: float | None = None,
) -> Batch:
    """Each part stores a write's key with its rows. A write with no key gets one, for our own retries."""
    once = (given or Idempotency(secrets.token_urlsafe(16), "")) if operation.writes else None
    if placement.shards == 1:
        request = placement.request(0, "execute", operation.name, columns, options, once, seconds)
        reply: Batch = answers(caller.insist([request]))[0]
        return reply
    if "if_revision" in options:
        raise no_revisions("if_revision")
    if once and given:
        _claim(caller, placement, given)
        once = given._replace(key=f"rows {given.key}")
    split = Split(columns, placement.seed, placement.shards)
    outcomes = caller.insist(
        [
            placement.request(
                shard, "execute", operation.name, piece, options, once, None if once else seconds
            )
            for shard, piece in split.pieces.items()
        ]
    )
    if error := split.failure(outcomes, operation.writes):
        raise error
    if not operation.writes:
        limits.check_reply_size(sum(column.nbytes for each in outcomes for column in each.columns.values()))
    return split.join(outcomes)


def no_revisions(asked: str) -> Invalid:
    return Invalid(f"{asked} is not possible here: a map with several shards has no single revision")


def _claim(caller: Caller, placement: Placement, given: Idempotency) -> None:
    """Refuse a key that another batch has used, though the two may have no shard in common.

    The key itself picks one shard, which remembers it by way of a write that changes nothing.
    """
    shard = zlib.crc32(given.key.encode()) % placement.shards
    no_rows = {"keys": pa.nulls(0, KEYS.resolve(placement.config).arrow_type)}
    claim = given._replace(key=f"claim {given.key}")
    answers(caller.insist([placement.request(shard, "execute", "delete", no_rows, {}, claim)]))
