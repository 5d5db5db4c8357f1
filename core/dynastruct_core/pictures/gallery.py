"""Finds a kind's drawing by the kind's name."""

import importlib
import importlib.util

from dynastruct_core.contract.kind import Kind
from dynastruct_core.structures.base import Structure
from dynastruct_core.structures.shared.expiry.expiring_map import ExpiringMap

_KINDS = "dynastruct_core.pictures.kinds"


def draw(kind: Kind, name: str, structure: Structure) -> str:
    """A drawing is imported on use, as its structure is. A kind with none of its own is compact."""
    structure = structure.entries if isinstance(structure, ExpiringMap) else structure
    own = f"{_KINDS}.{kind.module_name}"
    module = importlib.import_module(own if importlib.util.find_spec(own) else f"{_KINDS}.compact")
    return str(module.draw(name, structure).svg())
