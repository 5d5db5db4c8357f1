"""Lists that a table holds in one cell, or in a row for each value."""

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, headings, values
from dynastruct._files.reading import Block, Field, Numbers, Reading, listed, show, to_numpy
from dynastruct._files.spool import Spool
from dynastruct_core.contract.columns import Array

_BRACKETED = r"(?s)\A(\[.*\]|\{.*\}|c?\(.*\))\z"
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_NUMPY_SCALAR = re.compile(rf"np\.\w+\(({_QUOTED}|[^()]*+)\)")
_INTEGERS = r"\A-?[0-9]+(\s+-?[0-9]+)*\z"
_SIGNS = (";", "|", ",")
_BLANKS, _BRACKETS = "space", "brackets"


def lengths(lists: Array) -> Numbers:
    return to_numpy(pc.list_value_length(lists))


def splitter(reading: Reading, blocks: Spool, field: Field) -> Callable[[Block], Block] | None:
    """What cuts a list field's cells into their values, if they hold several."""
    stated, columns = reading.options.get("separator"), reading.columns.get(field.name, [])
    is_numbered = all(isinstance(each, str) and each[-1].isdigit() for each in columns)
    if stated == "none" or (not stated and (is_numbered or reading.is_literal(field.name))):
        return None
    if not (separator := stated or _find_separator(reading, blocks, field, columns)):
        return None
    how = {_BRACKETS: "as lists in brackets", _BLANKS: "at blanks"}.get(separator, f"at {show(separator)}")
    reading.note(f"Cut the cells of the {field.name} {how}; see --separator")
    reading.types.pop(field.name, None)
    return lambda block: Block(
        {**block.columns, field.name: _split(block.columns[field.name], separator)}, block.places
    )


def _find_separator(reading: Reading, blocks: Spool, field: Field, columns: list[str | int]) -> str | None:
    def texts() -> Iterator[tuple[Array, Numbers]]:
        return (each for block in blocks if (each := values.flat(block, field.name))[0].type == pa.string())

    def first(pattern: str, matching: bool = True) -> tuple[int, str] | None:
        for flat, places in texts():
            if (is_found := values.matches(flat, pattern) == matching).any():
                return places[is_found.argmax()], flat[is_found.argmax()].as_py()
        return None

    if len(columns) == 1 and first(_BRACKETED):
        return _BRACKETS
    found = {sign: at for sign in _SIGNS if (at := first(re.escape(sign)))}
    if not found and (at := first(r"\S\s+\S")):
        found[_BLANKS] = at
    if not found:
        return None
    separator, (place, cell) = next(iter(found.items()))
    heading = headings.simplify(str(columns[0]))
    is_singular = field.rank(heading) is not None and not heading.endswith("s") and heading != "current"
    if len(columns) == len(found) == 1:
        are_integers = not first(_INTEGERS.replace(r"\s+", r"[\s,]+"), matching=False)
        if separator in ";|" or are_integers or (separator == "," and heading.endswith("s")):
            return separator
    if (len(columns) > 1 or is_singular) and set(found) <= {_BLANKS, ","}:
        return None  # Such as "Room 1", or "Smith, J".
    raise reading.error(
        place,
        f"{show(cell)} may be one name, or several in one cell; "
        f"give the --separator, which is {listed([*found])} or none",
    )


def _split(lists: Array, separator: str) -> Array:
    flat, owners = lists.flatten().cast(pa.string()), np.repeat(np.arange(len(lists)), lengths(lists))
    if separator == _BRACKETS:
        parts = pa.array(map(_unbracket, flat.to_pylist()), pa.list_(pa.string()))
    else:
        parts = pc.utf8_split_whitespace(flat) if separator == _BLANKS else pc.split_pattern(flat, separator)
        parts = values.each_cell(parts, pc.utf8_trim_whitespace)
    is_filled = to_numpy(pc.binary_length(pieces := parts.flatten())) > 0
    rows = np.repeat(owners, lengths(parts))[is_filled]
    return cells.lists(values.narrow(pieces.filter(is_filled)), rows, len(lists))


def _unbracket(cell: str) -> list[str]:
    """A list as Python, NumPy, JSON, R or PostgreSQL prints it."""
    if not re.match(_BRACKETED.replace(r"\z", r"\Z"), cell):
        return [cell]
    inside = _NUMPY_SCALAR.sub(r"\1", cell.removeprefix("c")[1:-1])
    bare = r"[^,\s][^,]*+" if "," in re.sub(_QUOTED, "", inside) else r"\S++"
    return [_unquote(each.strip()) for each in re.findall(f"{_QUOTED}|{bare}", inside)]


def _unquote(token: str) -> str:
    if not re.fullmatch(_QUOTED, token):
        return token
    if "\\" in token:
        with suppress(SyntaxError, ValueError):
            return str(ast.literal_eval(token)).encode("utf-16", "surrogatepass").decode("utf-16")
    return token[1:-1]


def join_rows(reading: Reading, rows: Block, owners: Numbers, names: list[str]) -> Block:
    """The first row of each owner, with the lists of all its rows. Owners are numbered as they first come."""
    firsts = rows.take(np.unique(owners, return_index=True)[1])
    for name in names:
        order = np.argsort(of := np.repeat(owners, lengths(rows.columns[name])), kind="stable")
        firsts.columns[name] = cells.lists(
            rows.columns[name].flatten().take(order), of[order], len(firsts.places)
        )
    reading.note(f"Joined {len(owners):,} rows into {len(firsts.places):,} items")
    return firsts
