"""REPETITA's two files: `NODES n` and `EDGES m` in one, and `DEMANDS k` in the other. Nodes go by number."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, text
from dynastruct._files.formats import numbered
from dynastruct._files.reading import Block, Reading, to_numpy

_FIELDS = {
    "NODES": {},
    "EDGES": {"source": 1, "target": 2, "cost": 3, "capacity": 4},
    "DEMANDS": {"demand": 0, "source": 1, "target": 2, "volume": 3},
}


def read(reading: Reading) -> Iterator[Block]:
    is_for_routers = any(field.name == "capacity" for field in reading.layout.fields)
    if is_for_routers:
        reading.config_kind, reading.config = (
            "routers",
            {"network": [], "routing": "traffic", "demand_ids": "str"},
        )
    reading.found_graph(directed=True, weighted=not is_for_routers)
    section, promised, found, since = "", 0, 0, 1
    for rows in cells.read(reading, text.chunks(reading), cells.Dialect()):
        is_title = to_numpy(pc.is_in(rows.column(0), pa.array(list(_FIELDS)))) & (rows.widths == 2)
        part_of, is_heading = np.cumsum(is_title), to_numpy(pc.equal(rows.column(0), "label"))
        for part in np.unique(part_of)[:4]:
            if len(title := rows.select((part_of == part) & is_title)):
                numbered.check_count(reading, since, promised, found, section.lower())
                if section in ("EDGES", "DEMANDS") or section == title.column(0)[0].as_py():
                    raise reading.error(
                        title.lines[0], "edges and demands have a file each, with one such section"
                    )
                (section, *size), found, since = title.cells[0].as_py(), 0, int(title.lines[0])
                (promised,) = numbered.counts(reading, size, since, section.lower(), 1)
            data = rows.select((part_of == part) & ~is_title & ~is_heading)
            found += len(data)
            if fields := _FIELDS.get(section):
                reading.refuse_any(data.widths <= max(fields.values()), data.lines, "the line is too short")
                taken = (
                    fields
                    if is_for_routers
                    else dict(zip(("source", "target", "weight"), (1, 2, 3), strict=True))
                )
                reading.fields = set(taken) if is_for_routers else reading.fields
                yield Block({field: data.column(taken[field]) for field in reading.fields}, data.lines)
    numbered.check_count(reading, since, promised, found, section.lower())
    if section != "DEMANDS":
        unused = "delays" if is_for_routers else "capacities and delays"
        reading.note(
            f"Nodes go by their numbers. Their labels and places, and the links' {unused}, were not used"
        )
