"""Algorithm 8: many load balancers, each of which keeps its buckets' loads within 1 of each other.

UPDATELOADBALANCER comes in two parts. Any number of calls that add and remove buckets and clients do its
steps 1 to 3, and `settle` does steps 4 to 8. Sets are doubly linked lists, and number 0 stands for no bucket
or client. E^low and E^high are kept as the settled buckets of even and of odd load, so that when L moves by
one, the set that only changes its name is not touched.
"""

from typing import NamedTuple

from dynastruct_core.kernels.intrinsics import widen
from dynastruct_core.kernels.jit import Int32Rows, Int64s, inline, jit

# Every row that is on a list starts with these.
NEXT, PREVIOUS = range(2)
# A bucket's row. SET is the balancer's column that heads its list, or 0 while it is not a bucket.
SET, LOAD, FIRST_CLIENT = range(2, 5)
BUCKET_WIDTH = 5
# A client's row. BUCKET is 0 while it waits. Where the paper may choose any bucket, it gets a favourite.
BALANCER, BUCKET, FAVOURITE, SECOND_FAVOURITE, NEXT_MOVED = range(2, 7)
CLIENT_WIDTH = 7
# A balancer's row: L, the heads of the sets of buckets (OPEN is E^+) and of I^+, and three counts.
TARGET_LOAD, EVEN, ODD, OPEN, WAITING, WAITING_COUNT, CLIENT_COUNT, BUCKET_COUNT = range(8)
BALANCER_WIDTH = 8


class Balancers(NamedTuple):
    balancers: Int32Rows
    buckets: Int32Rows
    clients: Int32Rows
    moved: Int64s
    """The head of I^A+, the clients that `settle` has given a bucket. The caller empties it."""


@inline
def join(rows: Int32Rows, item: int, heads: Int32Rows, owner: int, column: int) -> None:
    """Put an item first on the list that starts at `heads[owner, column]`."""
    first = heads[owner, column]
    rows[item, NEXT], rows[item, PREVIOUS], rows[first, PREVIOUS] = first, 0, item
    heads[owner, column] = item


@inline
def leave(rows: Int32Rows, item: int, heads: Int32Rows, owner: int, column: int) -> None:
    following, previous = rows[item, NEXT], rows[item, PREVIOUS]
    rows[following, PREVIOUS] = previous
    if previous:
        rows[previous, NEXT] = following
    else:
        heads[owner, column] = following


@jit
def _file(balancers: Int32Rows, buckets: Int32Rows, balancer: int, bucket: int, into: int) -> None:
    """Move a bucket to a set, or with 0 out of all."""
    if buckets[bucket, SET]:
        leave(buckets, bucket, balancers, balancer, widen(buckets[bucket, SET]))
    buckets[bucket, SET] = into
    if into:
        join(buckets, bucket, balancers, balancer, into)


@inline
def _open(state: Balancers, balancer: int, bucket: int) -> None:
    _file(state.balancers, state.buckets, balancer, bucket, widen(OPEN))


@inline
def _close(state: Balancers, balancer: int, bucket: int) -> None:
    _file(state.balancers, state.buckets, balancer, bucket, EVEN + (widen(state.buckets[bucket, LOAD]) & 1))


@inline
def _wait(state: Balancers, balancer: int, client: int) -> None:
    state.clients[client, BUCKET] = 0
    join(state.clients, client, state.balancers, balancer, widen(WAITING))
    state.balancers[balancer, WAITING_COUNT] += 1


@inline
def _stop_waiting(state: Balancers, balancer: int, client: int) -> None:
    leave(state.clients, client, state.balancers, balancer, widen(WAITING))
    state.balancers[balancer, WAITING_COUNT] -= 1


@jit
def _evict(state: Balancers, client: int) -> None:
    balancer, bucket = widen(state.clients[client, BALANCER]), widen(state.clients[client, BUCKET])
    leave(state.clients, client, state.buckets, bucket, widen(FIRST_CLIENT))
    state.buckets[bucket, LOAD] -= 1
    _wait(state, balancer, client)
    _open(state, balancer, bucket)


@jit
def seat(state: Balancers, client: int, bucket: int) -> None:
    """Assign a waiting client. The bucket is left in E^+."""
    balancer = widen(state.clients[client, BALANCER])
    _stop_waiting(state, balancer, client)
    state.clients[client, BUCKET] = bucket
    join(state.clients, client, state.buckets, bucket, widen(FIRST_CLIENT))
    state.buckets[bucket, LOAD] += 1
    _open(state, balancer, bucket)


@jit
def set_bucket(state: Balancers, balancer: int, bucket: int, present: bool) -> bool:
    """Steps 1 and 2. Returns whether that changed anything."""
    if present == (state.buckets[bucket, SET] != 0):
        return False
    while state.buckets[bucket, FIRST_CLIENT]:
        _evict(state, widen(state.buckets[bucket, FIRST_CLIENT]))
    _file(state.balancers, state.buckets, balancer, bucket, OPEN if present else 0)
    state.balancers[balancer, BUCKET_COUNT] += 1 if present else -1
    return True


@inline
def add_client(state: Balancers, balancer: int, client: int, favourite: int, second_favourite: int) -> None:
    """A favourite is 0, or a number that only this balancer uses."""
    row = state.clients[client]
    row[BALANCER], row[FAVOURITE], row[SECOND_FAVOURITE] = balancer, favourite, second_favourite
    state.balancers[balancer, CLIENT_COUNT] += 1
    _wait(state, balancer, client)


@inline
def remove_client(state: Balancers, client: int) -> None:
    """Step 3."""
    balancer = widen(state.clients[client, BALANCER])
    if state.clients[client, BUCKET]:
        _evict(state, client)
    _stop_waiting(state, balancer, client)
    state.balancers[balancer, CLIENT_COUNT] -= 1


@jit
def settle(state: Balancers, balancer: int) -> None:
    """Steps 4 to 8. With no bucket, the clients go on waiting."""
    row, buckets, clients = state.balancers[balancer], state.buckets, state.clients
    if row[BUCKET_COUNT] == 0:
        return
    old, target = widen(row[TARGET_LOAD]), widen(row[CLIENT_COUNT] // row[BUCKET_COUNT])
    row[TARGET_LOAD] = target
    low, high = EVEN + (target & 1), EVEN + (~target & 1)

    # 4. Buckets whose load is neither L nor L + 1 any more go to E^+.
    for load in range(old, old + 2):
        while not target <= load <= target + 1 and row[EVEN + (load & 1)]:
            _open(state, balancer, widen(row[EVEN + (load & 1)]))

    # 5. Take the excess from buckets in E^+. Those that stay there need clients.
    bucket, needed = widen(row[OPEN]), 0
    while bucket:
        following = widen(buckets[bucket, NEXT])
        while buckets[bucket, LOAD] > target + 1:
            _evict(state, widen(buckets[bucket, FIRST_CLIENT]))
        if buckets[bucket, LOAD] < target:
            needed += target - buckets[bucket, LOAD]
        else:
            _close(state, balancer, bucket)
        bucket = following

    # 6. If I^+ is too small to fill them, take clients from E^high.
    while row[WAITING_COUNT] < needed:
        bucket = widen(row[high])
        _evict(state, widen(buckets[bucket, FIRST_CLIENT]))
        _close(state, balancer, bucket)

    # 7 and 8. Fill E^+, and give the spare clients to E^low. Those who can have a favourite choose first.
    spare = row[WAITING_COUNT] - needed
    for choice in range(FAVOURITE, SECOND_FAVOURITE + 2):
        client = widen(row[WAITING])
        while client:
            following = widen(clients[client, NEXT])
            bucket = widen(clients[client, choice] if choice <= SECOND_FAVOURITE else row[OPEN] or row[low])
            if buckets[bucket, SET] == OPEN or (buckets[bucket, SET] == low and spare > 0):
                spare -= buckets[bucket, SET] == low
                seat(state, client, bucket)
                if buckets[bucket, LOAD] >= target:
                    _close(state, balancer, bucket)
                clients[client, NEXT_MOVED], state.moved[0] = state.moved[0], client
            client = following
