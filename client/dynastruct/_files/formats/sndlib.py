"""SNDlib's native format, in which one file has a network's links and its demands."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from dynastruct._files import text
from dynastruct._files.headings import is_number
from dynastruct._files.reading import Block, Reading

_ROW = re.compile(r"([^\s()]++)\s*+\(\s*+([^\s()]++)\s++([^\s()]++)\s*+\)([^()]*+)(?:\(([^()]*+)\))?")
_Rows = list[tuple[int, re.Match[str]]]


def read(reading: Reading) -> Iterator[Block]:
    sections = _sections(reading)
    links, demands = sections.pop("LINKS", []), sections.pop("DEMANDS", [])
    reading.note_unused("Sections", sections)
    reading.found_graph(directed=False, weighted=False)
    if not any(field.name == "capacity" for field in reading.layout.fields):
        reading.note("Only the links' ends were used")
        yield _block(links)
        return
    reading.config_kind, reading.config = (
        "routers",
        {"network": [], "routing": "traffic", "demand_ids": "str"},
    )
    network = _links(reading, links)
    if not demands:
        reading.fields = set(network.columns)
        yield network
        return
    if any(row[4].split()[2:] not in ([], ["UNLIMITED"]) for _, row in demands):
        reading.note("The demands' limits on hops were not used")
    volumes = [_numbers(reading, line, row[4].split()[:2], 2)[1] for line, row in demands]
    block = _block(demands, demand=[row[1] for _, row in demands], volume=volumes)
    reading.fields, reading.tables = set(block.columns), {"links": network} if links else {}
    yield block


def _sections(reading: Reading) -> dict[str, _Rows]:
    sections: dict[str, _Rows] = {}
    name, depth = "", 0
    for line, whole in enumerate(text.whole(reading).split("\n"), 1):
        if not (content := whole.partition("#")[0].strip()) or content.startswith("?"):
            continue
        if not depth:
            if not (opening := re.fullmatch(r"(\w+)\s*\(\s*\)?", content)):
                raise reading.error(line, "expected the start of a section, such as `LINKS (`")
            sections.setdefault(name := opening[1], [])
        elif name in ("LINKS", "DEMANDS") and content != ")":
            if not (row := _ROW.fullmatch(content)):
                raise reading.error(line, "expected a name, two nodes in brackets, and numbers")
            sections[name].append((line, row))
        depth = max(depth + content.count("(") - content.count(")"), 0)
    if depth:
        raise reading.error(None, f"the section {name:.40} never ends; the file may be cut short")
    return sections


def _numbers(reading: Reading, line: int, cells: list[str], least: int) -> list[float]:
    if len(cells) < least or not all(is_number(cell) and "," not in cell for cell in cells):
        raise reading.error(line, f"expected {least or 'only'} numbers after the nodes")
    return list(map(float, cells))


def _links(reading: Reading, rows: _Rows) -> Block:
    """Most of SNDlib's networks are yet to be built, and so have only modules of capacity to choose from."""
    capacities, costs = [], []
    for line, row in rows:
        installed, _, cost, *_ = _numbers(reading, line, row[4].split(), 4)
        if not installed:
            reading.note("A link with no installed capacity was given that of its largest module")
        capacities.append(
            installed or max(_numbers(reading, line, (row[5] or "").split(), 0)[::2], default=0.0)
        )
        costs.append(cost)
    reading.note("The prices of capacity were not used")
    return _block(rows, capacity=capacities, **({"cost": costs} if any(costs) else {}))


def _block(rows: _Rows, **more: list[float] | list[str]) -> Block:
    ends = {
        field: pa.array([row[at] for _, row in rows], pa.string())
        for field, at in (("source", 2), ("target", 3))
    }
    columns = ends | {field: pa.array(cells) for field, cells in more.items()}
    return Block(columns, np.array([line for line, _ in rows], np.int64))
