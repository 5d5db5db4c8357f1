"""Runs one suite, and writes its section of the benchmark page. A suite is a module here with a `run`."""

import importlib
import re
import sys
import textwrap
from pathlib import Path

from benchmarks.measure import QUICK

PAGE = Path(__file__).parents[1] / "docs/benchmarks.md"
QUICK_SUITES = ("small_calls", "beside_redis", "http_layer", "cuckoo", "growth", "forest")
_FOUND = sorted(path.stem for path in Path(__file__).parent.glob("*.py") if "\ndef run(" in path.read_text())
SUITES = (*QUICK_SUITES[:5], *(suite for suite in _FOUND if suite not in QUICK_SUITES[:5]))


def _title(suite: str) -> str:
    return suite.replace("_", " ").capitalize().replace("redis", "Redis").replace("Http", "HTTP")


def _measure(suite: str) -> str:
    module = importlib.import_module(f"benchmarks.{suite}")
    wrap = textwrap.TextWrapper(120, break_long_words=False, break_on_hyphens=False).fill
    method = "\n\n".join(map(wrap, module.__doc__.strip().split("\n\n")))
    lines = [f"## {_title(suite)}\n\n{method}\n\n| Figure | Measured | Target |\n|---|---|---|"]
    print(f"\n{lines[0]}", flush=True)
    for figure in module.run():
        lines.append(figure.row())
        print(lines[-1], flush=True)
    return "\n".join(lines)


def _write(section: str) -> None:
    """What comes before the suites' sections is written by hand, and is kept."""
    titles = [f"## {_title(suite)}" for suite in SUITES]
    preface, *parts = re.split(rf"^(?=(?:{'|'.join(titles)})$)", PAGE.read_text(), flags=re.MULTILINE)
    sections = {part.partition("\n")[0]: part for part in [*parts, section]}
    ordered = [preface, *(sections[title] for title in titles if title in sections)]
    PAGE.write_text("\n\n".join(part.strip() for part in ordered) + "\n")


if __name__ == "__main__":
    measured = _measure(sys.argv[1])
    if not QUICK:
        _write(measured)
