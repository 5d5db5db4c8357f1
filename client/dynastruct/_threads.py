"""Work beside the caller. The standard executors take none once the main thread has returned."""

# Once the main thread has returned it cannot be imported, and libraries that are loaded late need it.
import concurrent.futures.thread  # noqa: F401
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def in_thread(work: Callable[[], T]) -> Future[T]:
    """Start the work, or do it at once where no thread can start, as in an exit handler."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

    try:
        threading.Thread(target=run, name="dynastruct", daemon=True).start()
    except RuntimeError:
        run()
    return outcome


async def off_the_loop(work: Callable[[], T]) -> T:
    import asyncio

    return await asyncio.wrap_future(in_thread(work))
