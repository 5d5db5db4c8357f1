"""Finds the type that a field's cells have, and converts cells to the type that an instance wants.

No id passes through a float, and text becomes an integer by inference only if it would be written back the
same, but for a `.0` at its end.
"""

import base64
import json
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files.cells import ERROR_CELL
from dynastruct._files.reading import Block, Numbers, Reading, show, to_numpy
from dynastruct_core.contract.batches import from_arrow
from dynastruct_core.contract.columns import Array, Column
from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.contract.limits import MAX_BATCH_BYTES

DIGITS = r"\A[-+]?[0-9]+\z"
NUMBER = r"\A[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\z"


def matches(cells: Array, pattern: str) -> Numbers:
    return to_numpy(pc.match_substring_regex(cells, pattern))


def each_cell(array: Array, change: Callable[[Array], Array]) -> Array:
    """Change the cells of a column, or of a column of lists."""
    if not pa.types.is_list(array.type):
        return change(array)
    offsets = np.concatenate([[0], np.cumsum(to_numpy(pc.list_value_length(array)))]).astype(np.int32)
    mask = array.is_null() if array.null_count else None
    return pa.ListArray.from_arrays(offsets, change(array.flatten()), mask=mask)


def narrow(cells: Array) -> Array:
    """Text as integers, if that loses nothing. It makes the spool small and later passes quick."""
    if cells.type == pa.string():
        with suppress(pa.ArrowInvalid):
            # A cast that fails is slow, so a few cells go first.
            cells[:16].cast(pa.int64())
            if (numbers := cells.cast(pa.int64())).cast(pa.string()).equals(cells):
                return numbers
    return cells


def _whole(reading: Reading, cells: Array, field: str) -> Array:
    """Whole numbers that were saved as floats, without the fraction. Past 15 digits they may be rounded."""
    if pa.types.is_floating(cells.type):
        numbers = to_numpy(cells.cast(pa.float64()))
        is_whole = ((numbers == np.trunc(numbers)) & (np.abs(numbers) < 1e15)).all()
        return cells.cast(pa.float64()).cast(pa.int64()) if is_whole else cells
    if cells.type != pa.string() or field in reading.whole_cells:
        return cells
    mark = "," if reading.decimal == "," else r"\."  # Before three zeros, it may part the thousands.
    return pc.replace_substring_regex(cells, rf"\A(-?[0-9]{{1,15}}){mark}(00?|0000+)\z", r"\1")


def _refuse_error_cells(reading: Reading, cells: Array, places: Numbers, field: str) -> None:
    is_typed = cells.type != pa.string() or field in reading.types or reading.is_literal(field)
    if not is_typed and (is_error := matches(cells, ERROR_CELL)).any():
        raise reading.error(
            places[at := is_error.argmax()],
            f"the {field} is a spreadsheet's error, {cells[at].as_py()}; if it is text, use --verbatim",
        )


def wrong_shape(array: Array, many: bool) -> str | None:
    """Why a column of a typed file cannot be a field."""
    is_list = pa.types.is_list(array.type)
    if pa.types.is_nested(array.type.value_type if is_list and many else array.type):
        return f"is of the type {array.type!s:.60}"
    return None


def flat(block: Block, field: str) -> tuple[Array, Numbers]:
    """A field's cells, and the place of each."""
    array = block.columns[field]
    if not pa.types.is_list(array.type):
        return array, block.places
    return array.flatten(), np.repeat(block.places, to_numpy(pc.list_value_length(array)))


def infer(reading: Reading, blocks: Iterable[Block], fields: tuple[str, ...], setting: str) -> str | None:
    """The type for the config field `setting`, which these fields share; None if they have no cells."""
    if stated := [reading.types[field] for field in fields if field in reading.types]:
        return "str" if "str" in stated else stated[0]
    is_id = setting != "values"
    numbers = words = 0
    inexact = stray = None
    for field, given, places in ((field, *flat(block, field)) for block in blocks for field in fields):
        _refuse_error_cells(reading, given, places, field)
        cells = _whole(reading, given, field)
        if cells.type != pa.string():
            if not (is_id or pa.types.is_integer(cells.type) or cells.null_count == len(cells)):
                return "str"
            numbers += len(cells) - cells.null_count
            continue
        is_number, is_filled = matches(cells, NUMBER), to_numpy(pc.binary_length(cells)) > 0
        numbers, words = numbers + is_number.sum(), words + (is_filled & ~is_number).sum()
        is_stray = is_filled & ~(matches(cells, DIGITS) if is_id else is_number)
        if is_stray.any() and (stray is None or places[is_stray.argmax()] < stray[0]):
            stray = places[is_stray.argmax()], cells[is_stray.argmax()].as_py()
        inexact = inexact or narrow(cells.filter(is_filled)).type == pa.string()
    if stray and 2 * words <= numbers:
        raise reading.error(
            stray[0],
            f"{show(stray[1])} stands among numbers and is not written as an integer; "
            f"if the {setting} are text, use --config '{json.dumps({setting: 'str'})}'",
        )
    return "str" if inexact else "int" if numbers else None


def convert(reading: Reading, block: Block, field: str, column: Column) -> Array:
    """A field as `column` has it, checked just as the server will check it."""
    array = block.columns[field]
    if not column.nullable:
        if (
            column.name == "values"
            and column.element != "int"
            and (reading.unit == "line" or reading.format == "xlsx")
        ):
            array = array.cast(pa.string()).fill_null("") if array.null_count else array
        hint = f"; to do without, use --column {field}=none" * (
            field in ("weight", "value", "capacity", "cost")
        )
        reading.refuse_any(to_numpy(array.is_null()), block.places, f"the {field} is missing{hint}")
    places = flat(block, field)[1]
    try:
        if column.shape == "list" or not pa.types.is_list(array.type):
            array = each_cell(array, lambda cells: _cast(reading, cells, places, field, column))
        return from_arrow.conform(column, array, MAX_BATCH_BYTES)
    except DynastructError as error:
        if error.row is None:
            raise
        cause = field + error.detail.removeprefix(column.name)
        if field not in reading.named and reading.format in ("csv", "tsv", "text"):
            cause += "; see --header, --column and --delimiter" * (error.row == 0)
        raise reading.error(block.places[error.row], cause) from None


def _cast(reading: Reading, cells: Array, places: Numbers, field: str, column: Column) -> Array:
    is_text = cells.type == pa.string()
    _refuse_error_cells(reading, cells, places, field)
    if is_text and field in reading.escaped:
        cells = pc.replace_substring_regex(cells, r"\A'", "", max_replacements=1)
    if column.element == "weight":
        return _weights(reading, cells, places, field) if is_text else cells
    if column.element in ("int", "label"):
        if not (whole := _whole(reading, cells, field)).equals(cells):
            reading.note(f"Took the {field}'s numbers such as 47.0 as whole numbers")
        return pc.replace_substring_regex(whole, r"\A\+([0-9]+)\z", r"\1") if is_text else whole
    if pa.types.is_binary(cells.type):
        return cells
    if pa.types.is_integer(cells.type) or column.name == "values":
        with suppress(pa.ArrowException):
            cells = cells.cast(pa.string())
    return _from_base64(reading, cells, places) if column.element == "bytes" else cells


def _weights(reading: Reading, cells: Array, places: Numbers, field: str) -> Array:
    numbers = cells
    if reading.decimal == ",":
        numbers = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    if not (is_number := matches(numbers, NUMBER)).all():
        cell = cells[is_number.argmin()].as_py()
        advice = "to leave weights out, use --column weight=none" if field == "weight" else "see --column"
        hint = "see --decimal" if set(cell) & set(".,") else advice
        raise reading.error(places[is_number.argmin()], f"the {field} {show(cell)} is not a number; {hint}")
    return numbers.cast(pa.float64())


def _from_base64(reading: Reading, cells: Array, places: Numbers) -> Array:
    decoded = []
    for cell, place in zip(cells.to_pylist(), places, strict=True):
        try:
            decoded.append(base64.b64decode(cell, validate=True))
        except (TypeError, ValueError):
            raise reading.error(place, f"{show(cell)} is not base64, which is how text holds bytes") from None
    return pa.array(decoded, pa.binary())


def to_base64(cells: Array) -> Array:
    return pa.array(
        [None if cell is None else base64.b64encode(cell) for cell in cells.to_pylist()], pa.string()
    )


def integers(reading: Reading, cells: Array, places: Numbers, what: str, low: int, high: int) -> Numbers:
    """Cells that a format requires to be integers from `low` to `high`."""
    if (numbers := narrow(cells)).type == pa.string():
        numbers = pc.if_else(matches(cells, r"\A[0-9]{1,18}\z"), cells, None).cast(pa.int64())
    is_wrong = to_numpy(numbers.is_null()) | (to_numpy(numbers) < low) | (to_numpy(numbers) > high)
    if is_wrong.any():
        cell = cells[is_wrong.argmax()].as_py()
        got = "nothing" if cell is None else show(cell)
        raise reading.error(places[is_wrong.argmax()], f"expected {what} from {low} to {high}, got {got}")
    return to_numpy(numbers)


def interleave(arrays: list[Array]) -> Array:
    """The cells of equally long columns, row by row."""
    order = np.arange(len(arrays) * len(arrays[0])).reshape(len(arrays), -1).T.ravel()
    return pa.concat_arrays(arrays).take(order)
