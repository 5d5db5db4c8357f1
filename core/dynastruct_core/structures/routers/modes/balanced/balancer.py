"""Algorithm 8: many load balancers, each of which keeps its buckets' loads within 1 of each other.

UPDATELOADBALANCER comes in two parts. Any number of calls that add and remove buckets and clients do its
steps 1 to 3, and `settle` does steps 4 to 8. Sets are doubly linked lists, and number 0 stands for no bucket
or client. E^low and E^high are kept as the settled buckets of even and of odd load, so that when L moves by
one, the set that only changes its name is not touched.
"""

from typing import Annotated, NamedTuple

import numpy as np

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import (
    BOUNDS_CHECKS,
    Int64s,
    OneRecord,
    Records,
    inline,
    jit,
    record_type,
    rows_of,
)

EVEN, ODD, OPEN = 1, 2, 3
"""The sets of buckets. OPEN is E^+."""
BALANCER = record_type(
    target_load=np.int32,  # The paper's L.
    sets=(np.int32, 3),  # The first bucket of each.
    waiting=np.int32,  # The first client of I^+.
    waiting_count=np.int32,
    client_count=np.int32,
    bucket_count=np.int32,
)
BUCKET = record_type(
    next=np.int32,
    previous=np.int32,
    set=np.int32,  # 0 while it is not a bucket.
    load=np.int32,
    first_client=np.int32,
)
CLIENT = record_type(
    next=np.int32,
    previous=np.int32,
    balancer=np.int32,
    bucket=np.int32,  # 0 while it waits.
    favourites=(np.int32, 2),  # Where the paper may choose any bucket, it gets one of these.
    next_moved=np.int32,
)


class Balancers(NamedTuple):
    balancers: Annotated[Records, rows_of(BALANCER)]
    buckets: Annotated[Records, rows_of(BUCKET)]
    clients: Annotated[Records, rows_of(CLIENT)]
    moved: Int64s
    """The head of I^A+, the clients that `settle` has given a bucket. The caller empties it."""


@inline
def join(rows: Records, item: int, first: int) -> int:
    """Put an item before the first of a list. Like `leave`, it returns the list's new first."""
    rows[item].next, rows[item].previous, rows[first].previous = first, 0, item
    return item


@inline
def leave(rows: Records, item: int, first: int) -> int:
    following, previous = rows[item].next, rows[item].previous
    rows[following].previous = previous
    if previous:
        rows[previous].next = following
    return widen(first if previous else following)


@inline
def _first(balancer: OneRecord, of_set: int) -> int:
    return widen(balancer.sets[of_set - EVEN])


@jit
def _file(balancers: Records, buckets: Records, balancer: int, bucket: int, into: int) -> None:
    """Move a bucket to a set, or with 0 out of all."""
    sets, old = balancers[balancer].sets, buckets[bucket].set
    if old:
        sets[old - EVEN] = leave(buckets, bucket, sets[old - EVEN])
    buckets[bucket].set = into
    if into:
        sets[into - EVEN] = join(buckets, bucket, sets[into - EVEN])


@inline
def _open(state: Balancers, balancer: int, bucket: int) -> None:
    _file(state.balancers, state.buckets, balancer, bucket, widen(OPEN))


@inline
def _close(state: Balancers, balancer: int, bucket: int) -> None:
    _file(state.balancers, state.buckets, balancer, bucket, EVEN + (widen(state.buckets[bucket].load) & 1))


@inline
def _wait(state: Balancers, balancer: int, client: int) -> None:
    state.clients[client].bucket = 0
    state.balancers[balancer].waiting = join(state.clients, client, state.balancers[balancer].waiting)
    state.balancers[balancer].waiting_count += 1


@inline
def _stop_waiting(state: Balancers, balancer: int, client: int) -> None:
    state.balancers[balancer].waiting = leave(state.clients, client, state.balancers[balancer].waiting)
    state.balancers[balancer].waiting_count -= 1


@jit
def _evict(state: Balancers, client: int) -> None:
    balancer, bucket = widen(state.clients[client].balancer), widen(state.clients[client].bucket)
    state.buckets[bucket].first_client = leave(state.clients, client, state.buckets[bucket].first_client)
    state.buckets[bucket].load -= 1
    _wait(state, balancer, client)
    _open(state, balancer, bucket)


@jit
def seat(state: Balancers, client: int, bucket: int) -> None:
    """Assign a waiting client. The bucket is left in E^+."""
    if BOUNDS_CHECKS:
        assert state.clients[client].bucket == 0, "the client is not waiting"
    balancer = widen(state.clients[client].balancer)
    _stop_waiting(state, balancer, client)
    state.clients[client].bucket = bucket
    state.buckets[bucket].first_client = join(state.clients, client, state.buckets[bucket].first_client)
    state.buckets[bucket].load += 1
    _open(state, balancer, bucket)


@jit
def set_bucket(state: Balancers, balancer: int, bucket: int, present: bool) -> bool:
    """Steps 1 and 2. Returns whether that changed anything."""
    if present == (state.buckets[bucket].set != 0):
        return False
    while state.buckets[bucket].first_client:
        _evict(state, widen(state.buckets[bucket].first_client))
    _file(state.balancers, state.buckets, balancer, bucket, OPEN if present else 0)
    state.balancers[balancer].bucket_count += 1 if present else -1
    return True


@inline
def add_client(state: Balancers, balancer: int, client: int, favourite: int, second_favourite: int) -> None:
    """A favourite is 0, or a number that only this balancer uses."""
    row = state.clients[client]
    row.balancer, row.favourites[0], row.favourites[1] = balancer, favourite, second_favourite
    state.balancers[balancer].client_count += 1
    _wait(state, balancer, client)


@inline
def remove_client(state: Balancers, client: int) -> None:
    """Step 3."""
    balancer = widen(state.clients[client].balancer)
    if state.clients[client].bucket:
        _evict(state, client)
    _stop_waiting(state, balancer, client)
    state.balancers[balancer].client_count -= 1


@jit
def settle(state: Balancers, balancer: int) -> None:
    """Steps 4 to 8. With no bucket, the clients go on waiting."""
    row, buckets, clients = state.balancers[balancer], state.buckets, state.clients
    if row.bucket_count == 0:
        return
    old, target = widen(row.target_load), widen(row.client_count // row.bucket_count)
    row.target_load = target
    low, high = EVEN + (target & 1), EVEN + (~target & 1)

    # 4. Buckets whose load is neither L nor L + 1 any more go to E^+.
    for load in range(old, old + 2):
        while not target <= load <= target + 1 and _first(row, EVEN + (load & 1)):
            _open(state, balancer, _first(row, EVEN + (load & 1)))

    # 5. Take the excess from buckets in E^+. Those that stay there need clients.
    bucket, needed = _first(row, OPEN), 0
    while bucket:
        following = widen(buckets[bucket].next)
        while buckets[bucket].load > target + 1:
            _evict(state, widen(buckets[bucket].first_client))
        if buckets[bucket].load < target:
            needed += target - buckets[bucket].load
        else:
            _close(state, balancer, bucket)
        bucket = following

    # 6. If I^+ is too small to fill them, take clients from E^high.
    while row.waiting_count < needed:
        bucket = _first(row, high)
        _evict(state, widen(buckets[bucket].first_client))
        _close(state, balancer, bucket)

    # 7 and 8. Fill E^+, and give the spare clients to E^low. Those who can have a favourite choose first.
    spare = row.waiting_count - needed
    for choice in range(3):
        client = widen(row.waiting)
        while client:
            following = widen(clients[client].next)
            bucket = widen(
                clients[client].favourites[choice] if choice < 2 else _first(row, OPEN) or _first(row, low)
            )
            if buckets[bucket].set == OPEN or (buckets[bucket].set == low and spare > 0):
                spare -= buckets[bucket].set == low
                seat(state, client, bucket)
                if buckets[bucket].load >= target:
                    _close(state, balancer, bucket)
                clients[client].next_moved, state.moved[0] = state.moved[0], client
            client = following
