"""Every use of Numba's private names. Read this against each new release of Numba before allowing it.

They buy what the public API lacks: code without reference counting, callees that are not compiled again at
every level of calls, a cache whose key we choose, and a cheap way in for a record.
"""

import contextlib
import functools
import itertools
import pickle
import secrets
import struct
from collections.abc import Iterator
from types import FunctionType
from typing import Any

import numba

TESTED_RELEASES = ("0.68",)
"""As in pyproject.toml, whose cap a later install of another package can override."""

if ".".join(numba.__version__.split(".")[:2]) not in TESTED_RELEASES:
    raise ImportError(
        f"Dynastruct works with Numba {' or '.join(TESTED_RELEASES)}, and {numba.__version__} is installed; "
        f"run: pip install 'numba=={TESTED_RELEASES[-1]}.*'"
    )

from llvmlite import binding as llvm
from numba.core import boxing, cgutils, pythonapi, serialize
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.registry import cpu_target
from numba.core.runtime import _nrt_python

from dynastruct_core.kernels.cache import PORTABLE_PROCESSOR

__all__ = ["cgutils"]

_X86_64_V3 = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")

# Numba tells closures of one name apart by a serial number in their symbols. Code from several processes
# meets in one, where equal symbols would resolve to whichever came first.
FunctionIdentity._unique_ids = itertools.count((1 << 48) + secrets.randbits(48))


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """Only code that handles Python objects has any use for an environment."""


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    _is_skipped = False

    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._is_skipped else super().codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = self._is_skipped = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self._is_skipped else int(super().get_pointer_to_function(name))


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    """Compiles a function that only kernels call as far as LLVM's intermediate code, and no further.

    Numba optimises every function together with all that it calls, and turns the lot into machine code. A
    callee five levels down would go through that six times, and only the kernel's copy ever runs.
    """

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


KERNEL_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
CALLEE_OPTIONS = {**KERNEL_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _CalleeCompiler}


def definition(value: object) -> tuple[FunctionType, dict[str, Any]] | None:
    """The Python function behind a compiled function or an intrinsic, and its options."""
    if isinstance(value, Dispatcher):
        return value.py_func, value.targetoptions
    return (value._defn, {}) if isinstance(value, _Intrinsic) else None


@functools.cache
def targets() -> list[tuple[str, ...]]:
    """The compiler, the system and each processor whose code runs here. We compile for the first."""
    system, *processor = cpu_target.target_context.codegen().magic_tuple()
    compiler = (numba.__version__, repr(KERNEL_OPTIONS), system)
    features = processor[1].split(",")
    is_too_old = PORTABLE_PROCESSOR == "x86-64-v3" and not all(f"+{each}" in features for each in _X86_64_V3)
    return [(*compiler, *processor), *([] if is_too_old else [(*compiler, PORTABLE_PROCESSOR, "")])]


def _unbox_record(kind: Any, scalar: Any, context: Any) -> Any:
    """NumPy's PyVoidScalarObject has the record's address right after the header of a sized object."""
    builder, pointer = context.builder, context.context.get_value_type(kind)
    header_bytes = object.__basicsize__ + struct.calcsize("n")
    field = cgutils.pointer_add(builder, scalar, header_bytes, pointer.as_pointer())
    return pythonapi.NativeValue(builder.load(field))


@contextlib.contextmanager
def _records_by_address() -> Iterator[None]:
    """Numba asks for a record's buffer, and NumPy then spells out its format: two microseconds a call.

    The caller holds the compiler's lock, so a program's own Numba code is never compiled this way.
    """
    unboxers = pythonapi._unboxers.functions
    unboxers[numba.types.Record] = _unbox_record
    try:
        yield
    finally:
        unboxers[numba.types.Record] = boxing.unbox_record


def compile_to_bytes(dispatcher: Any, signature: tuple[Any, ...]) -> bytes:
    """Compile a kernel, and give what `load` needs to skip that next time."""
    with global_compiler_lock, _records_by_address():
        dispatcher.compile(signature)
        result = dispatcher.overloads[signature]
        assert not result.library.has_dynamic_globals, "a kernel must not refer to a large global array"
        (name, form, (machine_code, _)), *rest = result._reduce()
        # Numba keeps all the intermediate code too, to inline it. Of a kernel it reads only the entry's name.
        entry = llvm.parse_assembly(
            f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ret void}}'
        )
        return bytes(serialize.dumps(((name, form, (machine_code, entry.as_bitcode())), *rest)))


@functools.cache
def _name_the_runtime() -> None:
    """All that loaded code needs of `refresh`, which imports the whole compiler and much of SciPy."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def load(dispatcher: Any, signature: tuple[Any, ...], compiled: bytes) -> None:
    with global_compiler_lock:
        _name_the_runtime()
        result = CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(compiled))
        dispatcher.add_overload(result._replace(signature=result.signature.return_type(*signature)))
