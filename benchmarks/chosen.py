"""The rows of docs/benchmarks.md: by suite, each row's first cell and a pattern for its figure."""

CHOSEN = {
    "small_calls": {
        "One key: get": "One key: get",
        "One key: set": "One key: set",
        "100 keys: query": "^100 keys: query",
        "100 keys: insert": "^100 keys: insert",
        "1,000 keys: query": "1,000 keys: query",
        "1,000 keys: insert": "1,000 keys: insert",
        "32 connections by wrk: query": "query by wrk",
        "32 connections by wrk: insert": "insert by wrk",
        "Embedded: time of a get": "time of a get",
        "Embedded: time of a set": "time of a set",
        "Embedded: time of a graph's insert": "insert in a graph",
        "Embedded: build": "building 10M",
        "Embedded: look up, into NumPy": "10M int lookups",
    },
    "beside_redis": {
        "Cuckoo table: insert": "Cuckoo table: insert from Arrow",
        "Cuckoo table: query": "Cuckoo table: query from Arrow",
        "Dictionary: insert": "Dictionary: insert from Arrow",
        "Dictionary: how much smaller": "Dictionary: smaller",
    },
    "placements": {
        "A real Ceph cluster's fewest moves": "Ceph",
        "2^16 partitions of 3 copies on 1,000 disks": "ring builder",
        "One of those disks fails": "disk fails",
        "Memory at 10^6 items of 3 copies": "Memory",
    },
    "allocator": {
        "An allocator: 2.5M random items": "2.5M random",
        "The same on eight real graphs, geometric mean": "geometric mean",
    },
    "traffic": {
        "rf1755, 7,441 demands": "rf1755: speed",
        "rf1239, 97,438 demands": "rf1239: speed",
        "rf1239: how much busier the busiest link is": "rf1239: the busiest",
        "rf1239: a failure's repair": "rf1239: a failure",
        "1,000 nodes and 10^6 demands: time for each": "1,000 nodes",
    },
    "components": {
        "Components in a window of 2,000 Bitcoin OTC ratings": "over bitcoinotc",
        "The same over Cora's small cliques": "over cora",
        "The same in a window of 10^5 random edges": "over 10\\^5",
        "`route` on New York's roads": "New York",
        "`route` on a random graph": "on a random graph",
    },
    "graph": {
        "1M inserts in a batch, keeping in-edges and refusing duplicates": "uniform.*with in-edges",
    },
    "sets": {
        "A set of 1M random 32-bit keys: memory": "shuffled: memory beside",
    },
    "trees": {
        "A random tree of 1M nodes: memory as given": "labels given",
        "The same after `relabel`": "after `relabel`",
        "How much slower its `query` is": "`query` speed",
    },
    "starting": {
        "Empty cache: an allocator's first answer": "allocator's first",
        "The same for a placement, embedded": "first plan",
        "Until the server is ready": "readyz",
        "Import, `open()` and a first key": "first key",
        "Idle memory": "Idle memory",
    },
}
