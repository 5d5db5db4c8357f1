"""Writes batches as JSON or Arrow, as the request asks."""

import base64
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import orjson
import pyarrow as pa
from fastapi import Request, Response
from pydantic import Field

from dynastruct_app.http.bodies import JSON
from dynastruct_app.http.headers import read_headers
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.batches.to_python import to_list
from dynastruct_core.contract.columns import Array, Column, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Options
from dynastruct_core.contract.replies import Info

_MANY_ROWS = 64


class FormatOptions(Options):
    ints: Literal["number", "string"] = Field(
        "number", description="`string` returns ids and int values as decimal strings, for JavaScript."
    )


class Format(NamedTuple):
    arrow: bool
    ints_as_strings: bool


def read_query(request: Request) -> tuple[Format, dict[str, str]]:
    """How to write the reply, and the rest of the query string."""
    options = dict(request.query_params) if request.scope["query_string"] else {}
    if options and len(options) < len(request.query_params.multi_items()):
        raise Invalid("an option is given more than once")
    as_strings = "ints" in options and FormatOptions.parse({"ints": options.pop("ints")}).ints == "string"
    return Format(_prefers_arrow(read_headers(request.scope).get("accept", "")), as_strings), options


@lru_cache(maxsize=16)
def _prefers_arrow(accept: str) -> bool:
    weights = {}
    for choice in accept.lower().replace(" ", "").split(","):
        media_type, _, weight = choice.partition(";q=")
        # Weights have one digit before the point, so as text they sort as numbers do.
        weights[media_type] = weight.rstrip("0").rstrip(".") if weight else "1"
    arrow = weights.get(arrow_stream.MEDIA_TYPE, "").strip("0")
    return bool(arrow) and weights[arrow_stream.MEDIA_TYPE] >= weights.get(JSON, "")


def json_response(content: Any, status: int = 200) -> Response:
    return Response(orjson.dumps(content, _base64, orjson.OPT_SERIALIZE_NUMPY), status, media_type=JSON)


def _base64(value: bytes) -> str:
    return base64.b64encode(value).decode()


def info_json(info: Info, form: Format) -> dict[str, Any]:
    fields = info.to_json()
    if form.ints_as_strings and fields["config"].get("seed") is not None:
        fields["config"]["seed"] = str(fields["config"]["seed"])
    return fields


def batch_response(
    form: Format, declared: tuple[Column, ...], columns: Columns, notes: Mapping[str, Any]
) -> Response:
    """`notes` are the summary or the cursor: fields beside the columns, or JSON in Arrow's metadata."""
    if form.ints_as_strings and "summary" in notes:
        notes = {"summary": {name: _ids_as_strings(value) for name, value in notes["summary"].items()}}
    if form.arrow:
        return Response(arrow_stream.write(columns, notes), media_type=arrow_stream.MEDIA_TYPE)
    if form.ints_as_strings:
        counts = {column.name for column in declared if column.holds_counts}
        columns = {name: array if name in counts else _as_strings(array) for name, array in columns.items()}
    return json_response({name: _for_orjson(array) for name, array in columns.items()} | dict(notes))


def _for_orjson(array: Array) -> Any:
    """orjson writes a NumPy array without making a Python object of each element."""
    if len(array) >= _MANY_ROWS and not array.null_count and array.type in (pa.int64(), pa.bool_()):
        return array.to_numpy(zero_copy_only=False)
    return to_list(array)


def _ids_as_strings(value: Any) -> Any:
    """In a summary, lists hold ids and single numbers are counts."""
    if isinstance(value, dict):
        return {name: _ids_as_strings(each) for name, each in value.items()}
    return [each if each is None else str(each) for each in value] if isinstance(value, list) else value


def _as_strings(array: Array) -> Array:
    if array.type == pa.int64():
        return array.cast(pa.large_string())
    if array.type in (pa.list_(pa.int64()), pa.list_(pa.int64(), 2)):
        return array.cast(pa.list_(pa.large_string()))
    return array
