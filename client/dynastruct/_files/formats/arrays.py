"""NumPy's .npy and .npz, and SciPy's sparse matrices. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa

from dynastruct._files.formats import columnar, matrix, numbered
from dynastruct._files.headings import MAX_COLUMNS
from dynastruct._files.reading import SOURCE, Block, Reading, listed
from dynastruct._files.source import is_the_system_s
from dynastruct._files.spool import cut

_MALFORMED = (ValueError, TypeError, LookupError, EOFError, OSError, OverflowError, MemoryError, RuntimeError)
_UNREADABLE = (*_MALFORMED, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error, pa.ArrowException)


def read(reading: Reading) -> Iterator[Block]:
    reading.unit = "row"
    try:
        loaded = np.load(reading.source.seekable(), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            yield from _dense(reading, loaded)
        elif {"format", "shape", "data"} <= set(loaded):
            yield from _sparse(reading)
        elif len(loaded) == 1:
            yield from _dense(reading, np.asarray(loaded[loaded.files[0]]))
        else:
            yield from _table(reading, {name: np.asarray(loaded[name]) for name in loaded}, is_named=True)
    except _UNREADABLE as error:
        if is_the_system_s(error):
            raise
        cause = "it holds pickled objects" if "pickle" in str(error) else str(error) or type(error).__name__
        raise reading.error(None, f"it cannot be read as {reading.format}: {cause:.200}") from None


def _dense(reading: Reading, array: Any) -> Iterator[Block]:
    if array.ndim not in (1, 2) or not array.size:
        raise reading.error(None, f"it has the shape {array.shape}, and a table has rows and columns")
    if array.dtype.names:
        return _table(reading, {name: array[name] for name in array.dtype.names}, is_named=True)
    array = array.reshape(len(array), -1)
    if reading.options.get("format") == "matrix":
        rows, columns = np.nonzero(array)
        return _edges(reading, rows, columns, array[rows, columns], array.shape)
    if len(array) == array.shape[1]:
        matrix.refuse_unlabelled(reading, (array[:100] + 0).astype(str).tolist(), None)
    if SOURCE in reading.layout.fields and len(array) == 2 and array.shape[1] > 3:
        reading.note("Took the two rows as the sources and the targets")
        array = array.T
    return _table(reading, dict(enumerate(array.T[: MAX_COLUMNS + 1])), is_named=False)


def _table(reading: Reading, columns: dict[Any, Any], is_named: bool) -> Iterator[Block]:
    if len({each.shape[:1] for each in columns.values()}) > 1 or any(
        each.ndim not in (1, 2) for each in columns.values()
    ):
        raise reading.error(None, f"the arrays {listed(list(columns))} are not columns of one length")

    def to_arrow(array: Any) -> Any:
        flat = pa.array(array.ravel().astype(array.dtype.newbyteorder("=")))
        return flat if array.ndim == 1 else pa.FixedSizeListArray.from_arrays(flat, array.shape[1])

    batch = pa.record_batch({str(name): to_arrow(array) for name, array in columns.items()})
    return columnar.read_batches(reading, batch.schema, [batch], is_named)


def _sparse(reading: Reading) -> Iterator[Block]:
    from scipy import sparse

    stored = sparse.load_npz(reading.source.seekable())
    if hasattr(stored, "check_format"):
        stored.check_format(full_check=True)  # SciPy's own kernels trust the indices.
    entries = stored.tocoo()
    entries.sum_duplicates()
    if stored.format in ("bsr", "dia"):
        entries.eliminate_zeros()  # They only fill a block or a diagonal.
    return _edges(reading, entries.row, entries.col, entries.data, entries.shape)


def _edges(
    reading: Reading, rows: Any, columns: Any, numbers: Any, shape: tuple[int, ...]
) -> Iterator[Block]:
    if reading.layout.takes != "graph" or len(shape) != 2:
        raise reading.error(None, "it holds a matrix, which is a graph, and this kind does not take one")
    matrix.describe(reading, numbers.dtype != bool, is_numbered=True, is_square=shape[0] == shape[1])
    weights = (
        pa.array(numbers.astype(numbers.dtype.newbyteorder("="))) if "weight" in reading.fields else None
    )
    return cut(numbered.edges(rows, columns, weights, rows.astype(np.int64) + 1))
