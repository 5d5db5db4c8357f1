"""Imports structures and compiles their kernels, the first time that each kind is needed."""

import importlib
import threading

from dynastruct_core.contract.kind import Config, Kind
from dynastruct_core.structures.base import Structure

_ready: dict[str, type[Structure]] = {}
_importing = threading.Lock()


def structure_class(kind: Kind, config: Config | None = None) -> type[Structure]:
    """The kind's structure, with every kernel that it can run compiled. This takes seconds when cold."""
    variants = (module for module, applies in kind.variants.items() if config and applies(config))
    return class_in(kind, next(variants, "structure"))


def class_in(kind: Kind, module_name: str) -> type[Structure]:
    if (name := f"dynastruct_core.structures.{kind.module_name}.{module_name}") not in _ready:
        # Numba takes most of a second to import, and the server listens before that. Its modules import
        # each other in cycles, which two threads must not enter at once.
        with _importing:
            module = importlib.import_module(name)
            from dynastruct_core.kernels.jit import compile_kernels

        compile_kernels(module)
        _ready[name] = module.STRUCTURE
    return _ready[name]
