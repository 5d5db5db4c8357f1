"""Lets a call stop once nobody waits for its answer."""

import math
import time

from dynastruct_core.contract.errors import DynastructError, Timeout


class Deadline:
    """The call looks at it while it waits for its instance, and between the rows of a long read."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._seconds, self._ends = seconds, time.monotonic() + seconds
        self._cause: DynastructError | None = None

    @property
    def seconds_left(self) -> float:
        return 0 if self._cause else max(self._ends - time.monotonic(), 0)

    def end(self, cause: DynastructError) -> None:
        """From any thread."""
        self._cause = cause

    def check(self) -> None:
        if self._cause:
            raise self._cause
        if time.monotonic() >= self._ends:
            raise self.expiry()

    def expiry(self) -> Timeout:
        return Timeout(f"the call's {self._seconds:g} seconds were up; nothing changed")
