"""Excel's workbooks, read and written by openpyxl."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
import openpyxl
import pyarrow as pa
from openpyxl.cell import WriteOnlyCell

from dynastruct._files import about, cells
from dynastruct._files.cells import Rows
from dynastruct._files.formats import table
from dynastruct._files.reading import BLOCK_ROWS, Block, Reading, listed, show
from dynastruct._files.reports import InvalidFile
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import MIB

MOST_ROWS, MOST_CELLS, MOST_BYTES = 1 << 20, 50_000_000, 1024 * MIB
"""Of a sheet, counting the empty cells before a row's last; and of a workbook once unpacked."""
_LONGEST_TEXT, _LARGEST_EXACT = 32_767, 10**15
_NO_RESULT = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?\br="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(</f>)?(<v ?/>|<v></v>)?</c>'
)
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]")


def read(reading: Reading) -> Iterator[Block]:
    reading.unit, archive = "row", reading.source.archive
    if archive and sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
        raise reading.error(
            None, f"the workbook expands past the limit of {MOST_BYTES // MIB:,} MiB; use CSV"
        )
    return table.read(reading, _blocks(reading))


def _blocks(reading: Reading) -> Iterator[Rows]:
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions that it does not know.
            book = openpyxl.load_workbook(
                reading.source.seekable(), read_only=True, data_only=True, keep_links=False
            )
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if ours := sheets.pop(about.NAME, None) if len(sheets) > 1 else None:
            pieces = (row[0] for _, row in _rows(reading, ours, trims=False))
            about.read_metadata(reading, {about.NAME.encode(): "".join(map(str, pieces)).encode()})
        sheet = _choose(reading, sheets)
        _refuse_formulas_without_results(reading, sheet)
        rows = _rows(reading, sheet, trims=ours is None)
        while part := list(islice(rows, BLOCK_ROWS)):
            texts = pa.array([row for _, row in part], pa.list_(pa.string()))
            yield Rows(texts, np.array([number for number, _ in part]), np.zeros(0, np.int64))
    except InvalidFile:
        raise
    except Exception as error:  # On a malformed file it raises errors of many types.
        raise reading.error(None, f"it cannot be read as a workbook: {error!s:.200}") from None


def _choose(reading: Reading, sheets: dict[str, Any]) -> Any:
    filled = [name for name, sheet in sheets.items() if next(_rows(reading, sheet), None)]
    shown = [name for name in filled if sheets[name].sheet_state == "visible"] or list(sheets)[:1]
    wanted = reading.options.get("sheet") or (shown[0] if len(shown) == 1 else "")
    if wanted not in sheets:
        raise reading.error(
            None, f"the workbook has the sheets {listed(list(sheets))}; choose one with --sheet"
        )
    reading.note_unused("Sheets", [name for name in filled if name != wanted])
    return sheets[wanted]


def _refuse_formulas_without_results(reading: Reading, sheet: Any) -> None:
    """A program that writes formulas leaves them for a spreadsheet to work out."""
    with sheet._get_source() as source:
        tail = b""
        for chunk in iter(partial(source.read, MIB), b""):
            if b"<f" in (both := tail + chunk) and (found := _NO_RESULT.search(both)):
                cell = found[1].decode()
                raise reading.error(
                    None, f"the formula in {cell} has no result; open the workbook and save it"
                )
            tail = chunk[-8192:]


def _rows(reading: Reading, sheet: Any, trims: bool = True) -> Iterator[tuple[int, list[str | None]]]:
    """Those that are not empty, by number, and none shorter than an earlier one."""
    sheet.reset_dimensions()  # Some programs state a wrong size.
    seen = width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += max(len(row), width)
        if number > MOST_ROWS or seen > MOST_CELLS:
            raise reading.error(number, f"a sheet has at most {MOST_ROWS:,} rows and {MOST_CELLS:,} cells")
        if row.count(None) < len(row):
            texts = [None if cell is None else _text(cell, trims) for cell in row]
            while texts and texts[-1] is None:
                texts.pop()
            if texts:
                width = max(width, len(texts))
                yield number, texts + [None] * (width - len(texts))


def _text(cell: object, trims: bool) -> str | None:
    if isinstance(cell, str):
        return cell.strip(cells.PADDING + cells.WIDE_PADDING) or None if trims else cell
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        # A spreadsheet keeps 15 digits, so a longer number is written as the float that it is.
        return f"{cell:.16e}" if abs(cell) >= _LARGEST_EXACT else repr(cell).removesuffix(".0")
    return str(cell).removesuffix(" 00:00:00")


def write(output: IO[bytes], format: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet, count = book.create_sheet("items"), 1
    try:
        sheet.append(schema.names)
        for batch in batches:
            if (count := count + len(batch)) > MOST_ROWS:
                raise Invalid(f"a sheet has at most {MOST_ROWS:,} rows; export to CSV or Parquet")
            if pa.types.is_string(batch[0].type) and "" in batch[0].to_pylist():
                raise Invalid("a sheet cannot tell an empty id or key from none; export to CSV")
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                sheet.append([_cell(sheet, value) for value in row])
    except BaseException:
        sheet.close()
        raise
    if described := (schema.metadata or {}).get(about.NAME.encode(), b"").decode():
        sheet = book.create_sheet(about.NAME)
        sheet.sheet_state = "hidden"
        for start in range(0, len(described), _LONGEST_TEXT):
            sheet.append([_cell(sheet, described[start : start + _LONGEST_TEXT])])
    book.save(output)


def _cell(sheet: Any, value: Any) -> Any:
    """Text is marked as text, so that none is taken for a formula or an error."""
    if value is None or (isinstance(value, int) and abs(value) < _LARGEST_EXACT):
        return value
    text = json.dumps(value) if isinstance(value, float) else str(value)
    if len(text) > _LONGEST_TEXT or _UNWRITABLE.search(text):
        raise Invalid(f"a sheet cannot hold {show(text)}, for its length or a control character; use CSV")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "n" if isinstance(value, float) else "s"  # openpyxl would round a float to 16 digits.
    return cell
