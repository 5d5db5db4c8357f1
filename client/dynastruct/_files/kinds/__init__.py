"""How each kind meets files."""

from dynastruct._files.kinds.allocators import Allocators
from dynastruct._files.kinds.base import Adapter
from dynastruct._files.kinds.edges import Forests, Graphs
from dynastruct._files.kinds.maps import Arrays, Maps, Sets
from dynastruct._files.kinds.meshes import Meshes
from dynastruct._files.kinds.placements import Placements
from dynastruct._files.kinds.routers import Routers
from dynastruct._files.kinds.trees import Trees

ADAPTERS: dict[str, type[Adapter]] = {
    "forests": Forests,
    "cuckoo-tables": Maps,
    "routers": Routers,
    "dictionaries": Maps,
    "allocators": Allocators,
    "graphs": Graphs,
    "arrays": Arrays,
    "sets": Sets,
    "trees": Trees,
    "meshes": Meshes,
    "placements": Placements,
}
