"""A digest of everything that shapes a kernel's machine code.

Numba's own cache looks only at a kernel's file, and misses a change in a callee or a constant elsewhere. This
follows the objects that the compiler itself would read, so it does not matter how they were imported. Paths,
line numbers and comments count for nothing.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from dynastruct_core.kernels import numba_private

_PLAIN = (bool, int, float, str, bytes, type(None), type(...), slice, range, np.generic, np.dtype)
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
"""Their code is fixed by their versions, which the cache's key has."""

_parts: dict[FunctionType, tuple[bytes, list[FunctionType]]] = {}
"""For each function seen: a digest of its own code and constants, and the functions that it refers to."""


def fingerprint(function: Callable[..., Any]) -> bytes:
    assert isinstance(function, FunctionType)
    digest, numbers, reached = hashlib.sha256(), {function: 0}, [function]
    for each in reached:
        if each not in _parts:
            callees: list[FunctionType] = []
            _parts[each] = hashlib.sha256("\0".join(_function(each, callees)).encode()).digest(), callees
        own, callees = _parts[each]
        for callee in callees:
            if numbers.setdefault(callee, len(reached)) == len(reached):
                reached.append(callee)
        digest.update(own + repr([numbers[callee] for callee in callees]).encode())
    return digest.digest()


def _function(function: FunctionType, callees: list[FunctionType]) -> Iterator[str]:
    code = function.__code__
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    scope = function.__globals__ | dict(zip(code.co_freevars, cells, strict=True))
    yield f"{function.__module__}.{function.__qualname__}"
    yield from _value(function.__defaults__, callees)
    yield from _code(code, scope, callees)


def _code(code: CodeType, scope: dict[str, Any], callees: list[FunctionType]) -> Iterator[str]:
    yield repr((code.co_argcount, code.co_varnames, code.co_names, code.co_code, code.co_exceptiontable))
    for operation, argument in _operations(code):
        if operation in dis.hasconst:
            constant = code.co_consts[argument]
            is_code = isinstance(constant, CodeType)
            yield from _code(constant, scope, callees) if is_code else _value(constant, callees)
    # The bytecode's names are those of globals and of attributes alike. Taking too many is harmless.
    pending = [scope[name] for name in (*code.co_names, *code.co_freevars) if name in scope]
    for value in pending:
        yield from _value(value, callees)
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            members = [vars(value)[name] for name in code.co_names if name in vars(value)]
            pending += [each for each in members if not any(each is seen for seen in pending)]


def _operations(code: CodeType) -> Iterator[tuple[int, int]]:
    """What `dis.get_instructions` gives, in a tenth of its time."""
    extension = 0
    for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        yield operation, extension | argument
        extension = (extension | argument) << 8 if operation == dis.EXTENDED_ARG else 0


def _is_library(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in _LIBRARIES


def _value(value: Any, callees: list[FunctionType]) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif defined := numba_private.definition(value):
        yield repr(defined[1])
        callees.append(defined[0])
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield "function"
        callees.append(value)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, tuple | list | dict):
        yield f"{type(value).__qualname__} of {len(value)} {getattr(value, '_fields', '')}"
        for item in value.items() if isinstance(value, dict) else value:
            yield from _value(item, callees)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, type):
        yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
        yield from _value(getattr(value, "_field_defaults", None), callees)
    elif isinstance(value, ModuleType | FunctionType | BuiltinFunctionType | np.ufunc):
        yield value.__name__
    else:
        # The types of LLVM and Numba print as what they are. Anything else cannot reach compiled code.
        is_type = type(value).__module__.startswith(("llvmlite", "numba"))
        yield str(value) if is_type else type(value).__qualname__
