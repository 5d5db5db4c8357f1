"""Data as each released format stored it. Samples are added and never changed.

`python -m tests.samples` adds what the current format's folder lacks: one instance for each workload.
"""

import json
from pathlib import Path

FOLDER = Path(__file__).parent


def content_of(db, info):
    """What an instance holds, as JSON. Nothing in it depends on a layout, a statistic or a random choice."""
    handle = getattr(db, info.kind.replace("-", "_"))[info.name]
    content = {"kind": info.kind, "rows": sorted(handle.scan(), key=repr)}
    if info.kind == "forests":
        content["heads"] = handle.out_edges([tail for tail, _ in content["rows"]]).heads
    if info.kind == "routers":
        vertices = range(info.config["k"] ** info.config["d"])
        content |= handle.status(vertices).to_dict() | handle.neighbors(vertices).to_dict()
    return json.loads(json.dumps(content, default=bytes.hex))
