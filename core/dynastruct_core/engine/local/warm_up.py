"""Imports a kind's structure when it is first needed, and decides when its kernels are loaded."""

import importlib
import threading
from types import ModuleType
from typing import TYPE_CHECKING

from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.contract.kind import Config, Kind
from dynastruct_core.kernels import cache, compilers
from dynastruct_core.structures.base import Structure

if TYPE_CHECKING:
    from dynastruct_core.kernels.jit import Kernel


def _module_name(kind: Kind, variant: str) -> str:
    return f"dynastruct_core.structures.{kind.module_name}.{variant}"


MODULES = [
    *(_module_name(kind, "structure") for kind in KINDS.values()),
    *(_module_name(kind, variant) for kind in KINDS.values() for variant in kind.variants),
    "dynastruct_core.engine.cluster.shard_hash",
]
"""Every kernel is under one of these."""

_imported: dict[str, ModuleType] = {}
_importing = threading.Lock()


def _module(kind: Kind, config: Config | None) -> ModuleType:
    variants = (variant for variant, applies in kind.variants.items() if config and applies(config))
    if (name := _module_name(kind, next(variants, "structure"))) not in _imported:
        # Numba's modules import each other in cycles, which two threads must not enter at once.
        with _importing:
            _imported[name] = importlib.import_module(name)
    return _imported[name]


def structure_class(kind: Kind, config: Config | None = None) -> type[Structure]:
    return _module(kind, config).STRUCTURE  # type: ignore[no-any-return]


class Kernels:
    """All that the instances of one structure can come to run."""

    are_loaded = False
    """Until then a call may have to wait for the compiler, and so must not run on an event loop."""
    are_compiling = False


class OnFirstCall:
    """Each kernel is loaded or compiled by the first call that runs it. This suits a short program."""

    def __init__(self) -> None:
        self._kernels: dict[ModuleType, Kernels] = {}

    def start(self) -> None:
        """Begin whatever goes on in the background."""

    def kernels_of(self, kind: Kind, config: Config) -> Kernels:
        module, fresh = _module(kind, config), Kernels()
        if (kernels := self._kernels.setdefault(module, fresh)) is fresh:
            try:
                self._prepare(module, kernels)
            except BaseException:
                del self._kernels[module]
                raise
        return kernels

    def _prepare(self, module: ModuleType, kernels: Kernels) -> None:
        pass


class OnFirstInstance(OnFirstCall):
    """A structure's first instance waits for all its kernels, and no later call waits for any."""

    def _prepare(self, module: ModuleType, kernels: Kernels) -> None:
        for each in _kernels_under(module):
            each.compile()
        kernels.are_loaded, kernels.are_compiling = True, False


class InBackground(OnFirstInstance):
    """For a server. Other processes compile: at once what a call waits for, and the rest at low priority."""

    def __init__(self) -> None:
        super().__init__()
        self._backlog = compilers.Backlog(MODULES, is_lowly=True)
        compilers.take_orders(soon=False)

    def start(self) -> None:
        if cache.is_writable() and not self._backlog.was_finished:
            compilers.take_orders(soon=True)
            self._backlog.add(MODULES)

    def _prepare(self, module: ModuleType, kernels: Kernels) -> None:
        kernels.are_compiling = not all(each.compiled or each.stored() for each in _kernels_under(module))
        if kernels.are_compiling:
            threading.Thread(target=self._load_later, args=(module, kernels), daemon=True).start()
        else:
            super()._prepare(module, kernels)

    def _load_later(self, module: ModuleType, kernels: Kernels) -> None:
        if cache.is_writable():
            self._backlog.add([module.__name__])
            self._backlog.wait([module.__name__])
        super()._prepare(module, kernels)


def _kernels_under(module: ModuleType) -> "list[Kernel]":
    from dynastruct_core.kernels.jit import kernels_under

    return kernels_under(module)


def fill_cache(portable: bool = False) -> None:
    """Compile every kernel that the cache lacks, on all cores. A portable one runs on any like processor."""
    if not cache.is_writable():
        raise Unavailable(
            f"cannot write to {cache.folder().parent}; set DYNASTRUCT_CACHE_DIR to another folder"
        )
    backlog = compilers.Backlog(MODULES, is_lowly=False, settings=compilers.PORTABLE if portable else None)
    try:
        backlog.add(MODULES)
        backlog.wait(MODULES)
    finally:
        compilers.stop()
    if backlog.failed:
        raise Unavailable(f"the process that compiled {backlog.failed[0]} has ended; is memory short?")
