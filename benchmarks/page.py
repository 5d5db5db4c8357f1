"""Runs one suite, prints its whole table, and puts its chosen figures on the manual's page.

A suite is a module here with a `run`. The page's words are written by hand, and only a row's last two cells
here."""

import importlib
import re
import sys
import textwrap
from pathlib import Path

from benchmarks.chosen import CHOSEN
from benchmarks.measure import QUICK, Figure
from dynastruct._transports import embedded
from dynastruct_core.engine.local import warm_up

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
QUICK_SUITES = ("small_calls", "beside_redis", "http_layer", "cuckoo", "growth", "forest")
SUITES = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef run(" in path.read_text())


def _measure(suite: str) -> list[Figure]:
    module, figures = importlib.import_module(f"benchmarks.{suite}"), []
    method = "\n\n".join(textwrap.fill(each, 120) for each in module.__doc__.strip().split("\n\n"))
    print(f"\n## {suite}\n\n{method}\n\n| Figure | Measured | Target |\n|---|---|---|", flush=True)
    for figure in module.run():
        figures.append(figure)
        print(figure.row(), flush=True)
    return figures


def _write(suite: str, figures: list[Figure]) -> None:
    page = PAGE.read_text()
    for label, pattern in CHOSEN.get(suite, {}).items():
        # A row whose data or peer is not installed keeps its figures.
        if figure := next((each for each in figures if re.search(pattern, each.what)), None):
            both = re.findall(r"\(([^()]*[0-9][^()]*)\)", figure.what)
            cells = f" {both[-1] if both else ''} | {figure.shown()} |"
            page, count = re.subn(rf"(?m)^(\| {re.escape(label)} \|[^|]*\|).*", rf"\g<1>{cells}", page)
            assert count == 1, f"the page has no row {label!r}"
    PAGE.write_text(page)


if __name__ == "__main__":
    warm_up.fill_cache()
    embedded.LOADING = warm_up.OnFirstInstance  # So that no timed call loads a kernel.
    measured = _measure(sys.argv[1])
    if not QUICK:
        _write(sys.argv[1], measured)
