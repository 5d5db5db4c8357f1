"""An instance's structure, with the memory that it is charged for."""

from collections.abc import Iterable, Iterator

from dynastruct_core.contract.kind import Record
from dynastruct_core.contract.limits import MIB
from dynastruct_core.contract.stored import entries
from dynastruct_core.contract.stored.entries import CLEAR, Entry, Header
from dynastruct_core.engine.interface import WouldBlock
from dynastruct_core.engine.local import warm_up
from dynastruct_core.engine.local.memory import Account, Budget
from dynastruct_core.structures.base import Structure

_PROMPT_BYTES = 4 * MIB
_AMPLE_BYTES = 128 * _PROMPT_BYTES
"""With this much room under the limit, a small write is booked only once it is done."""


class Content:
    def __init__(self, header: Header, budget: Budget, loading: warm_up.OnFirstCall) -> None:
        self._header, self._account, self._loading = header, Account(budget), loading
        self.kernels = warm_up.Kernels()
        self._structure: Structure | None = None
        self._enforce = True
        self._claimed = 0
        """Since the last `settle`."""
        self.may_wait = True
        """Off while the event loop runs a write, which must then leave any large growth to a thread."""
        self.size = self.nbytes = 0
        """As of the last call, for readers that must not wait for the instance."""

    @property
    def is_loaded(self) -> bool:
        return self._structure is not None

    @property
    def structure(self) -> Structure:
        assert self._structure is not None
        return self._structure

    @property
    def needs_upkeep(self) -> bool:
        return (structure := self._structure) is not None and structure.needs_upkeep

    def _held(self) -> int:
        return self._structure.nbytes + self._structure.standby_bytes if self._structure else 0

    def _reserve(self, nbytes: int) -> None:
        if nbytes > _PROMPT_BYTES and not self.may_wait:
            raise WouldBlock
        self._claimed += nbytes
        if self._claimed > _PROMPT_BYTES or self._account.room < _AMPLE_BYTES:
            self._account.hold(self._held() + nbytes, self._enforce)

    def settle(self) -> None:
        """Give back what was reserved and not used."""
        structure, self._claimed = self._structure, 0
        self.size, self.nbytes = (structure.size, structure.nbytes) if structure else (0, 0)
        self._account.hold(self.nbytes + (structure.standby_bytes if structure else 0))

    def release(self) -> None:
        self._structure = None
        self.settle()

    def load(self, stored: Iterable[Entry | Record] = (), *, within_limit: bool) -> int:
        """Replace the structure by one built from these, or by none if that fails. Returns their number.

        What was once acknowledged loads even if the memory limit has since been lowered.
        """
        remaining, cleared, self._enforce = iter(stored), True, within_limit
        count, self.may_wait = 0, True

        def until_cleared() -> Iterator[Record]:
            nonlocal count
            for entry in remaining:
                count += 1
                if entry.name == CLEAR:
                    raise _Cleared
                yield entries.decode(self._header, entry) if isinstance(entry, Entry) else entry

        try:
            while cleared:
                self._start_empty()
                try:
                    self.structure.load(until_cleared())
                    cleared = False
                except _Cleared:
                    continue
            self._account.hold(self._held(), self._enforce)
        except BaseException:
            self._structure = None
            raise
        finally:
            self._enforce = True
            self.settle()
        return count

    def _start_empty(self) -> None:
        kind, _, config, seed = self._header
        self._structure, self.kernels = None, self._loading.kernels_of(kind, config)
        self._structure = warm_up.structure_class(kind, config)(config, seed, self._reserve)


class _Cleared(Exception):
    """Abandons a load whose records so far, which may be half a checkpoint, no longer count."""
