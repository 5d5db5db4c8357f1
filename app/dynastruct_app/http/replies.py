"""Writes batches as JSON or Arrow, as the request asks."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias
from urllib.parse import parse_qsl

import pyarrow as pa
from pydantic import Field
from starlette.responses import Response
from starlette.types import Scope

from dynastruct_app.http.bodies import JSON
from dynastruct_core.contract.batches import arrow_stream, short
from dynastruct_core.contract.batches.to_python import to_list
from dynastruct_core.contract.columns import Array, Column, Columns
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.kind import Batch, Options
from dynastruct_core.contract.replies import Changes, Info

Encoded: TypeAlias = tuple[int, bytes, bytes | memoryview, str | None]
"""A reply's status, header lines and body, and its code if it is an error."""

REFUSAL = "dynastruct.refusal"
"""In a request's scope: the code of the error that it got."""
_MANY_ROWS, _LISTS = 64, {list}
_JSON_LINE, _ARROW_LINE = (
    b"content-type: %b\r\n" % each.encode() for each in (JSON, arrow_stream.MEDIA_TYPE)
)


class FormatOptions(Options):
    ints: Literal["number", "string"] = Field(
        "number", description="`string` returns ids and int values as decimal strings, for JavaScript."
    )


class Format(NamedTuple):
    arrow: bool
    ints_as_strings: bool


_PLAIN = Format(False, False), Format(True, False)


def read_query(query: bytes, arrow: bool) -> tuple[Format, dict[str, str]]:
    """How to write the reply, and the rest of the query string."""
    if not query:
        return _PLAIN[arrow], {}
    options = dict(pairs := parse_qsl(query.decode("latin-1"), keep_blank_values=True))
    if len(options) < len(pairs):
        raise Invalid("an option is given more than once")
    as_strings = "ints" in options and FormatOptions.parse({"ints": options.pop("ints")}).ints == "string"
    return Format(arrow, as_strings), options


def prefers_arrow(headers: Mapping[bytes, bytes]) -> bool:
    return _prefers_arrow(headers.get(b"accept", b"").decode("latin-1"))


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
    return Response(short.to_json(content), status, media_type=JSON)


def as_response(encoded: Encoded, scope: Scope | None = None) -> Response:
    status, lines, body, code = encoded
    if code and scope is not None:
        scope[REFUSAL] = code
    return Response(body, status, dict(line.split(": ", 1) for line in lines.decode().splitlines()))


def info_json(info: Info, form: Format) -> dict[str, Any]:
    fields = info.to_json()
    if form.ints_as_strings and fields["config"].get("seed") is not None:
        fields["config"]["seed"] = str(fields["config"]["seed"])
    return fields


def arrow_bytes(columns: Columns) -> int:
    """The size of the columns that are not lists, which are short."""
    total = 0
    for rows in columns.values():
        if type(rows) is not list:
            total += rows.get_total_buffer_size()
    return total


def encode_batch(form: Format, declared: tuple[Column, ...], reply: Batch) -> Encoded:
    columns, summary, revision = reply
    if form is _PLAIN[False] and revision is not None and set(map(type, columns.values())) == _LISTS:
        text = short.to_json(columns if summary is None else {**columns, "summary": summary})
        return 200, b"%bdynastruct-revision: %d\r\n" % (_JSON_LINE, revision), text, None
    if summary is not None and form.ints_as_strings:
        summary = {name: _ids_as_strings(value) for name, value in summary.items()}
    status, lines, body, _ = encode_columns(
        form, declared, columns, None if summary is None else {"summary": summary}
    )
    return (
        status,
        lines if revision is None else b"%bdynastruct-revision: %d\r\n" % (lines, revision),
        body,
        None,
    )


def encode_columns(
    form: Format, declared: tuple[Column, ...], columns: Columns, notes: dict[str, Any] | None
) -> Encoded:
    """`notes` are the summary or the cursor: fields beside the columns, or JSON in Arrow's metadata."""
    if form.arrow:
        return 200, _ARROW_LINE, arrow_stream.write(columns, notes), None
    fields = _as_json(form, declared, columns)
    return 200, _JSON_LINE, short.to_json(fields | notes if notes else fields), None


def encode_changes(form: Format, declared: tuple[Column, ...], changes: Changes) -> bytes:
    put, deleted = (_as_json(form, declared, columns) for columns in (changes.put, changes.deleted))
    return short.to_json(
        {"revision": changes.revision, "cleared": changes.cleared, "put": put, "deleted": deleted}
    )


def _as_json(form: Format, declared: tuple[Column, ...], columns: Columns) -> dict[str, Any]:
    if form.ints_as_strings:
        counts = {column.name for column in declared if column.holds_counts}
        columns = {name: array if name in counts else _as_strings(array) for name, array in columns.items()}
    for rows in columns.values():
        if type(rows) is not list:
            return {name: _for_orjson(array) for name, array in columns.items()}
    return columns


def _for_orjson(array: Array) -> Any:
    """orjson writes a NumPy array without making a Python object of each element."""
    if type(array) is list:
        return array
    if len(array) >= _MANY_ROWS and not array.null_count and array.type in (pa.int64(), pa.bool_()):
        return array.to_numpy(zero_copy_only=False)
    return to_list(array)


def _ids_as_strings(value: Any) -> Any:
    """In a summary, lists hold ids and single numbers are counts."""
    if isinstance(value, dict):
        return {name: _ids_as_strings(each) for name, each in value.items()}
    return (
        [str(each) if type(each) is int else _ids_as_strings(each) for each in value]
        if isinstance(value, list)
        else value
    )


def _as_strings(array: Array) -> Array:
    if array.type == pa.int64():
        return array.cast(pa.large_string())
    if array.type in (pa.list_(pa.int64()), pa.list_(pa.int64(), 2)):
        return array.cast(pa.list_(pa.large_string()))
    return array
