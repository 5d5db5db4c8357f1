"""`dynastruct demo`: one small instance of each kind, to look at and to try things on."""

import itertools
import json
import random
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from dynastruct_app.cli.instances import print_instances
from dynastruct_app.cli.printing import progress_bar
from dynastruct_app.cli.shared import AsJson, Url, connect, console_address

if TYPE_CHECKING:
    from dynastruct import Database

_SEED = 1
_COLOURS = ("amber", "azure", "coral", "cream", "green", "ivory", "lemon", "lilac", "olive", "ruby", "teal")
_ANIMALS = ("badger", "crane", "eel", "gecko", "heron", "ibis", "lynx", "newt", "otter", "raven")
_NAMES = [f"{colour}-{animal}" for colour in _COLOURS for animal in _ANIMALS]


class _Example(NamedTuple):
    name: str
    collection: str
    config: dict[str, Any]
    fill: Callable[[Any, random.Random], None]


def _fill_forest(forest: Any, draw: random.Random) -> None:
    """Three bushy trees, whose edges come in no order."""
    roots = (0, 28, 46, 56)
    edges = [
        (vertex, draw.randrange(root, root + (vertex - root + 1) // 2))
        for root, end in itertools.pairwise(roots)
        for vertex in range(root + 1, end)
    ]
    forest.insert(draw.sample(edges, len(edges)))


def _fill_map(table: Any, draw: random.Random) -> None:
    keys = [f"{name}-{number}" for name in _NAMES for number in range(1, 5)]
    table.insert(keys, [draw.randrange(100) for _ in keys])


def _fill_router(router: Any, draw: random.Random) -> None:
    """Each cluster has one vertex that talks to those of the others, so failing any other one moves paths."""
    ends = [5 * cluster + draw.randrange(5) for cluster in range(5)]
    pairs = list(itertools.combinations(ends, 2))
    paths = router.insert(range(1, len(pairs) + 1), pairs).paths
    router.fail([min(vertex for path in paths for vertex in path if vertex not in ends)])


def _fill_allocator(allocator: Any, draw: random.Random) -> None:
    jobs = [f"job-{number}" for number in range(1, 55)]
    allocator.insert(jobs, [draw.sample("ABCDEFGHIJKLMNOP", 2) for _ in jobs])


def _fill_placement(placement: Any, draw: random.Random) -> None:
    """Four racks of disks of three sizes, of which one has failed."""
    disks = [f"{rack}{slot}" for rack in "abcd" for slot in range(1, 6)]
    capacities = [draw.choice([4, 8, 16]) for _ in disks]
    placement.set_bins(disks, capacities, [f"rack-{disk[0]}" for disk in disks])
    placement.insert([f"shard-{number}" for number in range(1, 129)])
    placement.fail(["c2"])


def _fill_graph(graph: Any, draw: random.Random) -> None:
    """A street plan of 7 by 7 crossings, with a few streets closed."""
    streets = [(at, at + 1) for at in range(49) if at % 7 < 6] + [(at, at + 7) for at in range(42)]
    streets = sorted(draw.sample(streets, 74))
    graph.insert(streets, [draw.randrange(1, 10) for _ in streets])


def _fill_array(array: Any, draw: random.Random) -> None:
    """Most values are a few bits long, and some are far longer."""
    array.insert(range(2000), [f"{int(draw.paretovariate(0.4)):b}" for _ in range(2000)])


def _fill_set(primes: Any, draw: random.Random) -> None:
    composites = {multiple for factor in range(2, 142) for multiple in range(factor * factor, 20_000, factor)}
    primes.insert([number for number in range(2, 20_000) if number not in composites])


def _fill_tree(tree: Any, draw: random.Random) -> None:
    """A trie of the names. A slot is a letter's code, and the nodes are numbered in preorder."""
    prefixes = sorted({name[:length] for name in _NAMES for length in range(len(name) + 1)})
    nodes = {prefix: node for node, prefix in enumerate(prefixes)}
    parents = [nodes[prefix[:-1]] if prefix else None for prefix in prefixes]
    tree.insert(range(len(prefixes)), parents, [ord(prefix[-1]) if prefix else None for prefix in prefixes])


def _fill_mesh(mesh: Any, draw: random.Random) -> None:
    """A torus of 24 by 12 squares, each cut in two."""
    triangles = []
    for ring, step in itertools.product(range(24), range(12)):
        a, b, c, d = ((ring + up) % 24 * 12 + (step + on) % 12 for up in (0, 1) for on in (0, 1))
        triangles += [(a, b, c), (c, b, d)]
    mesh.insert(triangles)


_EXAMPLES = (
    _Example("demo-router", "routers", {"k": 5, "d": 2}, _fill_router),
    _Example("demo-forest", "forests", {}, _fill_forest),
    _Example("demo-allocator", "allocators", {"ids": "str"}, _fill_allocator),
    _Example("demo-placement", "placements", {"ids": "str", "copies": 3}, _fill_placement),
    _Example("demo-cuckoo-table", "cuckoo_tables", {"values": "int"}, _fill_map),
    _Example("demo-dictionary", "dictionaries", {"values": "int"}, _fill_map),
    _Example("demo-graph", "graphs", {"directed": False, "weighted": True}, _fill_graph),
    _Example("demo-array", "arrays", {"values": "bits"}, _fill_array),
    _Example("demo-set", "sets", {}, _fill_set),
    _Example("demo-tree", "trees", {}, _fill_tree),
    _Example("demo-mesh", "meshes", {}, _fill_mesh),
)


def demo(url: Url = None, as_json: AsJson = False) -> None:
    """Fill a server with one small instance of each kind, and print the console's address.

    Their names start with demo-. One that is there already is left as it is.
    """
    with connect(url) as db:
        kept = _fill(db)
        infos = [info for info in db.instances() if info.name in {each.name for each in _EXAMPLES}]
        console = console_address(url)
    if as_json:
        print(json.dumps({"console": console, "instances": [info.to_json() for info in infos], "kept": kept}))
        return
    print_instances(infos)
    if kept:
        print(f"\nLeft as they were: {', '.join(kept)}")
    print(f"\nThe console is at {console}\nOpen demo-router there, and click a vertex to fail it.")


def _fill(db: "Database") -> list[str]:
    """Returns the names that were taken."""
    taken = {info.name for info in db.instances()}
    with progress_bar() as progress:
        for done, (name, collection, config, fill) in enumerate(_EXAMPLES):
            progress(f"making {name}", done, len(_EXAMPLES))
            if name not in taken:
                fill(getattr(db, collection).create(name, seed=_SEED, **config), random.Random(_SEED))
    return [each.name for each in _EXAMPLES if each.name in taken]
