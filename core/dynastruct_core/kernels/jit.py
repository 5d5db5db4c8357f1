"""The decorators that turn Python functions into machine code.

`@kernel` marks an entry point that Python calls. Its annotations are its only signature, so it compiles
once and no argument can cause a second compile. `@jit` and `@inline` mark functions that kernels call.

Compiled code runs without the GIL and without reference counting, so it cannot allocate: the caller passes
output and scratch arrays, and a kernel that runs short of room returns its position for Python to grow the
array and call again. Integers are int64 throughout; see `intrinsics` for unsigned shifts and wrapping sums.
"""

import functools
import hashlib
import logging
import sys
import threading
import typing
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba import types
from numpy.typing import DTypeLike, NDArray

from dynastruct_core.kernels import cache, compilers, numba_private
from dynastruct_core.kernels.cache import BOUNDS_CHECKS as BOUNDS_CHECKS
from dynastruct_core.kernels.fingerprint import fingerprint

logger = logging.getLogger("dynastruct")

F = TypeVar("F", bound=Callable[..., Any])

# C-contiguous arrays. A `Read` array may be read-only, as Arrow's buffers are; a writable one passes too.
Bools: TypeAlias = Annotated[NDArray[np.bool_], types.boolean[::1]]
Bytes: TypeAlias = Annotated[NDArray[np.uint8], types.uint8[::1]]
Int8s: TypeAlias = Annotated[NDArray[np.int8], types.int8[::1]]
Int32s: TypeAlias = Annotated[NDArray[np.int32], types.int32[::1]]
UInt32s: TypeAlias = Annotated[NDArray[np.uint32], types.uint32[::1]]
Int64s: TypeAlias = Annotated[NDArray[np.int64], types.int64[::1]]
Int32Rows: TypeAlias = Annotated[NDArray[np.int32], types.int32[:, ::1]]
Int64Rows: TypeAlias = Annotated[NDArray[np.int64], types.int64[:, ::1]]
ReadBytes: TypeAlias = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C", readonly=True)]
ReadInt32s: TypeAlias = Annotated[NDArray[np.int32], types.Array(types.int32, 1, "C", readonly=True)]
ReadInt64s: TypeAlias = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
Floats: TypeAlias = Annotated[NDArray[np.float64], types.float64[::1]]
ReadFloats: TypeAlias = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "C", readonly=True)]
Records: TypeAlias = NDArray[np.void]
"""Rows with named fields. A kernel takes `Annotated[Records, rows_of(BIN)]`, and reads `bins[row].load`."""
OneRecord: TypeAlias = Any
"""Named counters. A kernel takes `Annotated[OneRecord, one_of(COUNTERS)]`, and writes `counters.size`."""

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_OPTIONS = {"nogil": True, "boundscheck": BOUNDS_CHECKS, "error_model": "numpy"}

_compile_lock = threading.Lock()
declared: list["Kernel"] = []


def record_type(**fields: DTypeLike) -> np.dtype[np.void]:
    """The dtype of a row or of a set of counters, laid out as a C struct."""
    return np.dtype(list(fields.items()), align=True)


def rows_of(record: np.dtype[np.void]) -> Any:
    return numba.from_dtype(record)[::1]


def one_of(record: np.dtype[np.void]) -> Any:
    return numba.from_dtype(record)


def new_record(record: np.dtype[np.void]) -> OneRecord:
    """Zeroed counters, which kernels change in place. Python reads `counters["size"]`."""
    return np.zeros(1, record)[0]


def _numba_type(annotation: Any) -> Any:
    if typing.get_origin(annotation) is Annotated:
        return annotation.__metadata__[0]
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    fields = typing.get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(field) for field in fields], annotation)


def _spelled_out(kind: Any) -> str:
    """A type with the names of its fields, which Numba's own name for a NamedTuple leaves out."""
    if isinstance(kind, types.BaseNamedTuple):
        fields = [f"{name}: {_spelled_out(each)}" for name, each in zip(kind.fields, kind, strict=True)]
        return f"{kind.instance_class.__module__}.{kind.instance_class.__qualname__}({', '.join(fields)})"
    return str(kind)


class Kernel:
    """An entry point. It is loaded from the cache, or compiled, when it is first needed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.compiled: Any = None
        self.was_cached = False

    def __call__(self, *arguments: Any) -> Any:
        return (self.compiled or self.compile())(*arguments)

    @functools.cached_property
    def signature(self) -> tuple[Any, ...]:
        hints = typing.get_type_hints(self.function, include_extras=True)
        return tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")

    @functools.cached_property
    def file_names(self) -> list[str]:
        """Of the cache's files that would do. What is compiled here goes into the first."""
        code, signature = fingerprint(self.function), [_spelled_out(kind) for kind in self.signature]
        module = self.function.__module__.removeprefix("dynastruct_core.structures.")
        names = []
        for target in numba_private.targets():
            described = repr(((sys.implementation.cache_tag, target, _OPTIONS), signature))
            digest = hashlib.sha256(described.encode() + code).hexdigest()
            names.append(f"{module}.{self.function.__name__}-{digest[:24]}")
        return names

    def stored(self) -> bytes | None:
        return next(filter(None, map(cache.read, self.file_names)), None)

    def _dispatcher(self) -> Any:
        return numba.njit(**_OPTIONS, **numba_private.KERNEL_OPTIONS)(self.function)

    def build(self) -> bytes:
        """Compile it in this process, and store it."""
        built = numba_private.compile_to_bytes(self._dispatcher(), self.signature)
        cache.write(self.file_names[0], built)
        return built

    def compile(self) -> Any:
        if self.compiled is None:
            # No lock is held while another process compiles, so that other kernels can load meanwhile.
            stored = self.stored()
            ordered = None if stored else compilers.order(self.function.__module__, self.file_names[0])
            with _compile_lock:
                if self.compiled is None:
                    self._take(stored or ordered)
                    self.was_cached = stored is not None
        return self.compiled

    def _take(self, built: bytes | None) -> None:
        dispatcher = self._dispatcher()
        if built:
            numba_private.load(dispatcher, self.signature, built)
        else:
            _announce_compiling()
            cache.write(self.file_names[0], numba_private.compile_to_bytes(dispatcher, self.signature))
        dispatcher.disable_compile()
        self.compiled = dispatcher


@functools.cache
def _announce_compiling() -> None:
    logger.warning(
        "Dynastruct is compiling kernels as they are first used, which takes some seconds, once for this "
        "machine. `dynastruct compile` does them all."
    )


def kernel(function: F) -> F:
    """An entry point. Parameters are int, float, bool, the arrays and records above, or NamedTuples."""
    declared.append(entry := Kernel(function))
    return cast(F, entry)


@functools.cache
def _entry_point(entry: Kernel) -> Any:
    dispatcher = entry.compile()
    return dispatcher if BOUNDS_CHECKS else next(iter(dispatcher.overloads.values())).entry_point


direct = cast("Callable[[F], F]", _entry_point)
"""A kernel without the check of its arguments' types, which takes longer than one row does.

Only for arrays that the caller made itself, in their declared types. The tests still get the check.
"""


def jit(function: F) -> F:
    """A function that only compiled code calls."""
    # Numba passes a caller's forceinline on to each callee that does not refuse it.
    return cast(F, numba.njit(forceinline=False, **_OPTIONS, **numba_private.CALLEE_OPTIONS)(function))


def inline(function: F) -> F:
    """Like `jit`, for a small or hot function that must be inlined into its callers."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS, **numba_private.CALLEE_OPTIONS)(function))


def kernels_under(module: ModuleType) -> list[Kernel]:
    """The kernels of a module, and of every structure's module that its imports reach."""
    reached, found = [module], []
    for each in reached:
        for value in vars(each).values():
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            if isinstance(value, Kernel) and value not in found:
                found.append(value)
            # A kernel's or a callee's own module may hold other kernels, which this import cannot run.
            runs_python = isinstance(value, ModuleType | type | FunctionType)
            if runs_python and home.startswith("dynastruct_core.") and sys.modules[home] not in reached:
                reached += [] if hasattr(sys.modules[home], "__path__") else [sys.modules[home]]
    return found
