"""Runs METIS in a child process: `partition` is the parent's side, and `python -m` of this file the child's.

In our own process METIS would hold the GIL for seconds, take over SIGTERM, print its complaints, and share
one random generator between threads.
"""

import os
import subprocess
import sys
from array import array

from dynastruct_core.contract.errors import Unavailable


def partition(starts: memoryview, neighbors: memoryview, parts: int, seed: int) -> bytes:
    """Each vertex's part, for a symmetric graph in CSR form without loops or repeats. All are int64.

    With a power of two for `parts`, the bits of a part's number, highest first, are the sides of the cuts.
    """
    command = [sys.executable, "-P", "-m", __name__, str(len(starts)), str(parts), str(seed % (1 << 31))]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        child = subprocess.run(
            command, input=b"".join((starts, neighbors)), capture_output=True, env=environment, check=False
        )
    except OSError as error:
        raise Unavailable(f"cannot start a process for METIS: {error}") from None
    if child.returncode or len(child.stdout) != 8 * (len(starts) - 1):
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise Unavailable(f"the process for METIS ended with status {child.returncode}: {last_words}")
    return child.stdout


def _serve(starts: int, parts: int, seed: int) -> None:
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # METIS prints on the standard output.
        import pymetis

        numbers = memoryview(sys.stdin.buffer.read()).cast("q")
        graph = pymetis.CSRAdjacency(numbers[:starts], numbers[starts:])
        _, part_of = pymetis.part_graph(parts, graph, recursive=True, options=pymetis.Options(seed=seed))
        answer.write(array("q", part_of))


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
