"""Every kind that the product has."""

from dynastruct_core.contract.kind import Kind
from dynastruct_core.contract.kinds.allocators import ALLOCATORS
from dynastruct_core.contract.kinds.arrays import ARRAYS
from dynastruct_core.contract.kinds.cuckoo_tables import CUCKOO_TABLES
from dynastruct_core.contract.kinds.dictionaries import DICTIONARIES
from dynastruct_core.contract.kinds.forests import FORESTS
from dynastruct_core.contract.kinds.graphs import GRAPHS
from dynastruct_core.contract.kinds.meshes import MESHES
from dynastruct_core.contract.kinds.placements import PLACEMENTS
from dynastruct_core.contract.kinds.routers import ROUTERS
from dynastruct_core.contract.kinds.sets import SETS
from dynastruct_core.contract.kinds.trees import TREES

KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (
        FORESTS,
        CUCKOO_TABLES,
        ROUTERS,
        DICTIONARIES,
        ALLOCATORS,
        GRAPHS,
        ARRAYS,
        SETS,
        TREES,
        MESHES,
        PLACEMENTS,
    )
}
