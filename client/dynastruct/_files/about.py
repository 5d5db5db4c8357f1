"""What Parquet, Arrow and workbooks hold beside the items: the config, and any links or bins.

It is one JSON object: {"kind": ..., "config": {...}, "tables": {name: {field: [cells]}}}.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct._files.reading import Block, Reading
from dynastruct_core.contract.columns import Columns

NAME = "dynastruct"
FORMATS = ("parquet", "arrow", "xlsx")
_FIELDS = {"links": {"source", "target"}, "bins": {"bin", "capacity"}}


def as_metadata(kind: str, config: Mapping[str, Any], tables: Mapping[str, Columns]) -> dict[str, str]:
    listed = {
        name: {field: each.to_pylist() for field, each in table.items()} for name, table in tables.items()
    }
    return {NAME: json.dumps({"kind": kind, "config": config, "tables": listed})}


def read_metadata(reading: Reading, metadata: Mapping[bytes, bytes]) -> None:
    if NAME.encode() not in metadata:
        return
    try:
        said = json.loads(metadata[NAME.encode()])
        reading.config_kind, reading.config = str(said["kind"]), dict(said["config"])
        for name, table in said["tables"].items():
            batch = pa.record_batch(table)
            if _FIELDS[name] - table.keys() or any(pa.types.is_nested(each) for each in batch.schema.types):
                raise ValueError(name)
            reading.tables[name] = Block(
                dict(zip(table, batch.columns, strict=True)), np.arange(len(batch)) + 1
            )
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
        pa.ArrowException,
    ):
        raise reading.error(None, "what it says of its instance is damaged") from None
