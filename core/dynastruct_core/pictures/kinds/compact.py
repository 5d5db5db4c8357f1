"""Where the bytes of a dictionary, array, set, tree or mesh go."""

from typing import NamedTuple

from dynastruct_core.pictures import charts
from dynastruct_core.pictures.canvas import GREY, MARGIN, TOP, Canvas, counted
from dynastruct_core.structures.arrays.structure import VariableArray
from dynastruct_core.structures.base import Structure
from dynastruct_core.structures.dictionaries.structure import Dictionary
from dynastruct_core.structures.meshes.structure import Mesh
from dynastruct_core.structures.sets.structure import OrderedSet
from dynastruct_core.structures.shared.compact.usage import Usage, of_flat_array, of_label_array
from dynastruct_core.structures.trees.structure import Tree

_SIMPLICES = {2: ("triangle", "triangles"), 3: ("tetrahedron", "tetrahedra")}


class _Subject(NamedTuple):
    nouns: tuple[str, str]
    """For one item, and for several."""
    arrays: dict[str, Usage]
    """By what each holds."""


def draw(name: str, structure: Structure) -> Canvas:
    nouns, arrays = _subject(structure)
    size, nbytes, usages = structure.size, structure.nbytes, arrays.values()
    parts = {content: usage.content for content, usage in arrays.items()} | {
        "Index": sum(usage.indexing for usage in usages),
        "Unused ends of pages": sum(usage.padding for usage in usages),
        "Freed, not yet reused": sum(usage.holes for usage in usages),
        "Room to grow": sum(usage.spare for usage in usages),
    }
    parts["Fixed bookkeeping"] = nbytes - sum(parts.values())
    subtitle = f"{counted(size, *nouns)} in {nbytes:,} bytes"
    subtitle += f": {8 * nbytes / size:,.1f} bits each." if size else "."
    canvas = Canvas(name, subtitle, TOP + len(parts) * charts.ROW_HEIGHT + 40)
    charts.shares(canvas, parts, size)
    if any(usage.is_estimate for usage in usages):
        note = "The total is exact. The index and the unused ends are estimated from a sample of pages."
        canvas.text((MARGIN, canvas.height - 14), note, GREY)
    return canvas


def _subject(structure: Structure) -> _Subject:
    if isinstance(structure, Mesh):
        nouns = _SIMPLICES.get(structure.dimension, ("simplex", "simplices"))
        return _Subject(nouns, {nouns[1].capitalize(): of_label_array(structure.simplices.array)})
    if isinstance(structure, Tree):
        values = {"Values": of_label_array(structure.values)} if structure.values else {}
        return _Subject(
            ("node", "nodes"), {"Parents and children": of_label_array(structure.shape.array)} | values
        )
    if isinstance(structure, VariableArray):
        return _Subject(("value", "values"), {"Values": of_label_array(structure.memory)})
    content = "Keys" if structure.config.values == "none" else "Keys and values"
    if isinstance(structure, OrderedSet):
        return _Subject(("key", "keys"), {content: of_label_array(structure.memory)})
    assert isinstance(structure, Dictionary)
    return _Subject(("entry", "entries"), {content: of_flat_array(structure.memory)})
