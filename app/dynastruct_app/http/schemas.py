"""Pydantic models and OpenAPI fragments, derived from the contract.

They describe the API. Columns themselves are checked a whole array at a time, by `contract.batches`.
"""

import functools
import operator
import typing
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, create_model

from dynastruct_app.http import problems
from dynastruct_app.http.bodies import JSON
from dynastruct_core.contract.batches import arrow_stream
from dynastruct_core.contract.columns import Column, FromConfig, Group
from dynastruct_core.contract.kind import INT_SCHEMA, Int64, Kind, Operation, Options
from dynastruct_core.contract.limits import MAX_LABEL, NAME_PATTERN, NAME_RULE
from dynastruct_core.contract.replies import Info, Problem

BINARY = {"schema": {"type": "string", "format": "binary"}}
_ELEMENTS: dict[str, Any] = {
    "int": Int64,
    "label": Annotated[int, WithJsonSchema(INT_SCHEMA | {"minimum": 0, "maximum": MAX_LABEL})],
    "weight": float,
    "str": str,
    "bytes": Annotated[str, Field(json_schema_extra={"contentEncoding": "base64"})],
    "bits": Annotated[str, Field(pattern=r"^[01]*$")],
    "bool": bool,
    "count": int,
    "none": type(None),
}

NAME_PARAMETER = {
    "name": "name",
    "in": "path",
    "required": True,
    "description": NAME_RULE,
    "schema": {"type": "string", "pattern": f"^{NAME_PATTERN}$"},
}
IDEMPOTENCY_PARAMETER = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat returns the first reply and changes nothing.",
    "schema": {"type": "string", "minLength": 1, "maxLength": 255},
}
TIMEOUT_PARAMETER = {
    "name": "Dynastruct-Timeout",
    "in": "header",
    "description": "Seconds after which a call that has changed nothing stops, with 504.",
    "schema": {"type": "number", "exclusiveMinimum": 0},
}
PROBLEM_RESPONSE = {
    "description": "An error.",
    "content": {problems.MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
}


def title(*words: str) -> str:
    return "".join(word.title().replace("-", "") for word in words)


def _element_names(kind: Kind, column: Column) -> tuple[str, ...]:
    if isinstance(column.element, FromConfig):
        field, choices = column.element.field, column.element.choices
        return choices or typing.get_args(kind.config.model_fields[field].annotation)
    return (column.element,)


def _row_type(kind: Kind, column: Column) -> Any:
    if column.words:
        row: Any = Literal[column.words]
    else:
        row = functools.reduce(operator.or_, (_ELEMENTS[name] for name in _element_names(kind, column)))
    if column.shape != "single":
        row = Annotated[list[row], Field(min_length=2, max_length=2)] if column.shape == "pair" else list[row]
    return row | None if column.nullable else row


def _fields(kind: Kind, columns: tuple[Column, ...], optional: bool = False) -> dict[str, Any]:
    fields = {}
    for column in columns:
        may_be_absent = optional or column.optional or "none" in _element_names(kind, column)
        absent: dict[str, Any] = {"default_factory": list} if may_be_absent else {}
        fields[column.name] = (list[_row_type(kind, column)], Field(description=column.doc, **absent))  # type: ignore[misc]
    return fields


def request_model(kind: Kind, operation: Operation) -> type[BaseModel]:
    fields = _fields(kind, operation.inputs, operation.one_input)
    return create_model(
        title(kind.name, operation.name, "request"), __config__=ConfigDict(extra="forbid"), **fields
    )


def _summary_field(kind: Kind, operation: Operation, field: Column | Group) -> Any:
    if isinstance(field, Group):
        model = create_model(title(kind.name, operation.name, field.name), **_fields(kind, field.columns))
        return model, Field(description=field.doc)
    absent: dict[str, Any] = {"default_factory": list} if field.optional else {}
    return _row_type(kind, field), Field(description=field.doc, **absent)


def reply_model(kind: Kind, operation: Operation) -> type[BaseModel]:
    fields = _fields(kind, operation.outputs)
    if operation.summary:
        summary: dict[str, Any] = {
            each.name: _summary_field(kind, operation, each) for each in operation.summary
        }
        fields["summary"] = (create_model(title(kind.name, operation.name, "summary"), **summary), ...)
    return create_model(title(kind.name, operation.name, "reply"), **fields)


def items_model(kind: Kind) -> type[BaseModel]:
    cursor: Any = (str | None, Field(description="Continues the scan; null at its end."))
    return create_model(title(kind.name, "items"), **_fields(kind, kind.items), cursor=cursor)


def changes_model(kind: Kind) -> type[BaseModel]:
    put = create_model(title(kind.name, "put"), **_fields(kind, kind.items))
    deleted = create_model(title(kind.name, "deleted"), **_fields(kind, kind.items[:1]))
    return create_model(
        title(kind.name, "changes"),
        revision=(int, ...),
        cleared=(bool, ...),
        put=(put, ...),
        deleted=(deleted, ...),
    )


def info_model(kind: Kind) -> type[BaseModel]:
    return create_model(
        title(kind.name, "info"), __base__=Info, config=(kind.config, ...), stats=(kind.stats, ...)
    )


def request_body(model: type[BaseModel], example: dict[str, Any], arrow: bool = False) -> dict[str, Any]:
    # References start from the document's root. A config's nested models are there already, for its info.
    schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
    schema.pop("$defs", None)
    content: dict[str, Any] = {JSON: {"schema": schema, "example": example}}
    return {"content": content | ({arrow_stream.MEDIA_TYPE: BINARY} if arrow else {})}


def reply(model: type[BaseModel], description: str, arrow: bool = False) -> dict[str, Any]:
    return {
        "model": model,
        "description": description,
        "content": {arrow_stream.MEDIA_TYPE: BINARY} if arrow else {},
    }


def text_reply(description: str, media_type: str) -> dict[str, Any]:
    return {"description": description, "content": {media_type: {"schema": {"type": "string"}}}}


def query_parameters(*models: type[Options]) -> list[dict[str, Any]]:
    parameters = []
    for model in models:
        for name, schema in model.model_json_schema()["properties"].items():
            # An option that may be None is left out of a query string, not sent as null.
            plain = schema["anyOf"][0] if "anyOf" in schema else schema
            parameters.append(
                {"name": name, "in": "query", "description": schema["description"], "schema": plain}
            )
    return parameters
