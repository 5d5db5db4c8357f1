"""The memory limit, and each instance's share of it."""

import threading

from dynastruct_core.contract.errors import OutOfMemory
from dynastruct_core.engine.local.interrupts import locked
from dynastruct_core.kernels import machine

DEFAULT_SHARE = 0.6
"""The rest is for requests in flight, the process itself and the file cache."""


def default_limit() -> int:
    return int(machine.memory_bytes() * DEFAULT_SHARE)


class Budget:
    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self.lock = threading.RLock()


class Account:
    """What one instance has taken from the budget."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._held = 0

    @property
    def room(self) -> int:
        return self._budget.limit - self._budget.used

    def hold(self, nbytes: int, enforce: bool = False) -> None:
        if nbytes != self._held:
            locked(self._budget.lock, self._change, nbytes, enforce)

    def _change(self, nbytes: int, enforce: bool) -> None:
        budget, more = self._budget, nbytes - self._held
        if enforce and more > 0 and budget.used + more > budget.limit:
            raise OutOfMemory(
                f"this needs up to {more} more bytes, and {budget.used} of {budget.limit} are in use; "
                "delete data, send smaller batches or raise the memory limit"
            )
        budget.used, self._held = budget.used + more, nbytes
