"""A process that compiles kernels for `compilers`. It ends when its input does.

A request is a line: a module, and the file name of one of its kernels or `*` for any that the cache lacks.
The reply is a line with a length, and that many bytes of compiled code: none if there is no such kernel.
"""

import functools
import importlib
import sys
from collections.abc import Iterator

from dynastruct_core.kernels import jit


@functools.cache
def _kernels_to_visit(module: str) -> Iterator[jit.Kernel]:
    return iter(jit.kernels_under(importlib.import_module(module)))


def _answer(module: str, file_name: str) -> bytes:
    if file_name == "*":
        return next((each.build() for each in _kernels_to_visit(module) if not each.stored()), b"")
    importlib.import_module(module)
    for each in jit.declared:
        if each.function.__module__ == module and each.file_names[0] == file_name:
            return each.stored() or each.build()
    return b""


if __name__ == "__main__":
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    for line in sys.stdin:
        answer = _answer(*line.split())
        replies.write(b"%d\n%b" % (len(answer), answer))
        replies.flush()
