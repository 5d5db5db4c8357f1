"""Shares the rows of a large read among the processor's cores."""

import threading
from collections.abc import Callable
from itertools import pairwise

from dynastruct_core.kernels import machine

LEAST_ROWS = 1 << 17
"""A part with fewer would not repay its thread."""
THREADS = min(machine.cores(), 8)


def in_parts(rows: int, run: Callable[[slice], None], least_rows: int = 0) -> None:
    """`run` calls kernels that write only those rows of their outputs, and scratch of their own."""
    count = min(THREADS, rows // (least_rows or LEAST_ROWS))
    if count < 2:
        return run(slice(0, rows))
    first, *others = (slice(*ends) for ends in pairwise(rows * part // count for part in range(count + 1)))
    threads, errors = [], []

    def run_beside(part: slice) -> None:
        try:
            run(part)
        except BaseException as error:
            errors.append(error)

    # Plain threads, since an executor takes no work once the main thread has returned.
    try:
        for part in others:
            threads.append(thread := threading.Thread(target=run_beside, args=(part,)))
            try:
                thread.start()
            except RuntimeError:  # None can start, as in an exit handler.
                run(part)
        run(first)
    finally:
        for thread in threads:
            if thread.is_alive():
                thread.join()
    if errors:
        raise errors[0]
    return None
