"""What the jobs on files return, and the error for a file that cannot be read."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

from dynastruct_core.contract.errors import Invalid


class InvalidFile(Invalid):
    """The file is wrong or ambiguous. Nothing was loaded."""

    def __init__(self, detail: str, line: int | None = None) -> None:
        super().__init__(detail)
        self.line = line
        """The line at fault, from 1; or the row, in a format that has no lines."""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class _Report:
    file: str
    format: str

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


@dataclass(frozen=True)
class _ReadReport(_Report):
    read: int
    applied: int
    passed_over: dict[str, int]
    """The rows that were read and not applied, by reason."""
    notes: list[str]
    """What was assumed about the file, and what in it was left unused."""

    def _counts(self) -> str:
        reasons = ", ".join(f"{reason}: {rows:,}" for reason, rows in self.passed_over.items())
        rest = f"{self.read - self.applied:,} passed over{f' ({reasons})' if reasons else ''}"
        return f"{count(self.read, 'row')} read, {self.applied:,} applied, {rest}"


@dataclass(frozen=True)
class LoadReport(_ReadReport):
    """What `load` did. As text, it is the command's closing line."""

    kind: str
    name: str
    created: bool
    chosen: dict[str, Any]
    """The fields of a new instance's config that were taken from the file."""
    replaced: int
    """Applied rows that gave a known key, edge or item a value again."""
    size: int

    def __str__(self) -> str:
        chosen = f" with {json.dumps(self.chosen)}" if self.chosen else ""
        start = f"Created {self.kind}/{self.name}{chosen}" if self.created else f"{self.kind}/{self.name}"
        replaced = f", {self.replaced:,} replaced an earlier value" if self.replaced else ""
        return f"{start}: {self._counts()}{replaced}; size {self.size:,}"


@dataclass(frozen=True)
class Preview(_ReadReport):
    """What `load` would do. The instance may yet pass over some of the rows that count as applied."""

    kind: str
    name: str
    created: bool
    config: dict[str, Any]
    """The whole config that a new instance would have, or that the existing one has."""
    columns: dict[str, list[str | int]]
    """For each field, its columns by heading or number; none where the format fixes its place."""
    rows: list[dict[str, Any]]
    """The first few, as they would be sent."""

    def __str__(self) -> str:
        meanings = (
            f"{field} from {', '.join(map(repr, at))}" if at else field for field, at in self.columns.items()
        )
        verb = "create" if self.created else "load into"
        return "\n".join(
            [
                f"Format: {self.format}",
                f"Fields: {'; '.join(meanings)}",
                *(f"  {row!r:.300}" for row in self.rows),
                f"Would {verb} {self.kind}/{self.name} with {json.dumps(self.config)}",
                f"{count(self.read, 'row')} read, {self.applied:,} to send. Nothing was changed",
            ]
        )


@dataclass(frozen=True)
class AllocationReport(_ReadReport):
    """What `allocate_file` found."""

    method: str
    max_load: int
    certificate: list[Any] | None
    """For `optimal`: bins that confine too many items for any placement to do better."""
    placement: Any = field(repr=False)
    """A `pyarrow.Table` with the columns item, choices and bin."""

    def __str__(self) -> str:
        proof = f", proved least by {count(len(self.certificate), 'bin')}" if self.certificate else ""
        return f"{self._counts()}; max load {self.max_load:,} ({self.method}){proof}"


@dataclass(frozen=True)
class PlanReport:
    """What `place` found. As text, it is the command's closing line."""

    bins: int
    items: int
    copies: int
    moves: int
    """The plan's rows that are not a new item's first placement."""
    before: float | None
    """The fullest working bin's utilization, as the file has the items; None if it has none in a bin."""
    after: float
    lower_bound: float
    mean: float
    """The whole load over the working bins' capacity, after the moves."""
    balanced: bool
    short: int
    notes: list[str]
    plan: Any = field(repr=False)
    """A `pyarrow.Table` with the columns item, from and to."""

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}

    def _shown(self, utilization: float) -> str:
        return f"{utilization:.6g}" + (f" ({utilization / self.mean:.4f} x mean)" if self.mean else "")

    def __str__(self) -> str:
        first = len(self.plan) - self.moves
        work = count(self.moves, "move") + f" and {count(first, 'first placement')}" * bool(first)
        lines = [
            f"{count(self.items, 'item')} on {count(self.bins, 'bin')}, with copies={self.copies}: {work}"
        ]
        figures = {"before": self.before, "after": self.after, "at best": self.lower_bound}
        lines += [
            f"Max utilization {when + ':':8} {self._shown(each)}"
            for when, each in figures.items()
            if each is not None
        ]
        if self.short:
            lines.append(f"Short of zones for their copies: {count(self.short, 'item')}")
        if not self.balanced:
            lines.append("More moves would make it more even")
        return "\n".join(lines)


@dataclass(frozen=True)
class ExportReport(_Report):
    """What `export` wrote."""

    kind: str
    name: str
    rows: int
    notes: list[str] = field(default_factory=list)
    """What the instance has and the file lacks."""

    def __str__(self) -> str:
        return f"Wrote {count(self.rows, 'row')} of {self.kind}/{self.name} to {self.file} as {self.format}"
