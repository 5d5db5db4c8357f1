"""The faces of OBJ and OFF files, with the vertex numbers that the file gives them.

meshio is not used for these because it refuses most of their variants.
"""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dynastruct._files import cells, text, values
from dynastruct._files.cells import Rows
from dynastruct._files.formats import numbered
from dynastruct._files.reading import Block, Numbers, Reading, show, to_numpy
from dynastruct._files.source import CHUNK_BYTES

_OFF = re.compile(r"(?:ST)?C?N?4?(n?)OFF([0-9]*)")


def read(reading: Reading) -> Iterator[Block]:
    reading.fields = {"vertices"}
    reading.note("The vertices' coordinates were not used")
    content = re.sub(rb"#.*", b"", text.as_ascii(b"".join(reading.source.chunks())))
    if b"\\" in content:
        # The line breaks move to the end of the joined line, so that later lines keep their numbers.
        continued = re.compile(rb"(?m)^(?:.*\\ *\n)++.*")
        content = continued.sub(
            lambda it: re.sub(rb"\\ *\n", b" ", it[0]) + b"\n" * it[0].count(b"\n"), content
        )
    chunks = (content[start : start + CHUNK_BYTES] for start in range(0, len(content), CHUNK_BYTES))
    blocks = cells.read(reading, chunks, cells.Dialect())
    return _read_obj(reading, blocks) if reading.format == "obj" else _read_off(reading, blocks)


def triangles(reading: Reading, corners: Numbers, counts: Numbers, places: Numbers) -> Block:
    """Each polygon as a fan around its first corner, which keeps its orientation."""
    if flat := int((counts < 3).sum()):
        reading.passed_over["of a lower dimension"] += flat
    if (counts > 3).any():
        reading.note("Polygons were cut into triangles")
    each = np.maximum(counts - 2, 0)
    firsts = np.repeat(np.cumsum(counts) - counts, each)
    seconds = firsts + 1 + np.arange(len(firsts)) - np.repeat(np.cumsum(each) - each, each)
    ends = corners[np.column_stack([firsts, seconds, seconds + 1]).ravel()].astype(np.int64)
    lists = pa.ListArray.from_arrays(np.arange(len(firsts) + 1, dtype=np.int32) * 3, ends)
    return Block({"vertices": lists}, np.repeat(places, each))


def _read_obj(reading: Reading, blocks: Iterator[Rows]) -> Iterator[Block]:
    vertices, highest, highest_line = 0, 0, 0
    others: Counter[str] = Counter()
    for rows in blocks:
        is_vertex, is_face = (to_numpy(pc.equal(rows.column(0), word)) for word in ("v", "f"))
        others.update(rows.column(0).filter(~is_vertex & ~is_face).unique()[:50].to_pylist())
        faces, before = rows.select(is_face), (vertices + np.cumsum(is_vertex))[is_face]
        vertices += int(is_vertex.sum())
        row_of, column_of = faces.positions()
        owners, spelled = row_of[column_of > 0], faces.cells.flatten().filter(column_of > 0)
        spelled = pc.replace_substring_regex(spelled, "/.*", "")
        if not (is_index := values.matches(spelled, r"\A-?[0-9]{1,10}\z")).all():
            at = is_index.argmin()
            raise reading.error(
                faces.lines[owners[at]], f"{show(spelled[at].as_py())} is no number of a vertex"
            )
        corners = to_numpy(spelled.cast(pa.int64()))
        corners = np.where(corners < 0, before[owners] + 1 + corners, corners)
        reading.refuse_any(corners < 1, faces.lines[owners], "a corner comes before the first vertex")
        if corners.max(initial=0) > highest:
            highest, highest_line = corners.max(), faces.lines[owners[corners.argmax()]]
        yield triangles(reading, corners, faces.widths - 1, faces.lines)
    if highest > vertices:
        raise reading.error(highest_line, f"a corner is not one of the {vertices:,} vertices")
    if not highest:
        raise reading.error(None, "it has no faces")
    reading.note_unused("Kinds of line", others)


def _read_off(reading: Reading, blocks: Iterator[Rows]) -> Iterator[Block]:
    sizes, line, blocks = cells.first_row(reading, blocks, "line with the word OFF")
    if word := _OFF.fullmatch(sizes[0]):
        if "BINARY" in sizes:
            raise reading.error(line, "binary OFF is not read; save it as text or as PLY")
        # Some published files lack the line break after the word. With `n`, the dimension comes first.
        sizes = [word[2]] * bool(word[2]) + sizes[1:]
        while len(sizes) < 2 + len(word[1]):
            more, line, blocks = cells.first_row(reading, blocks, "line of counts")
            sizes += more
        sizes = sizes[len(word[1]) :]
    vertices, faces = numbered.counts(reading, sizes[:2], line, "vertices and faces", 2)
    seen = 0
    for rows in blocks:
        number, seen = seen + np.arange(len(rows)), seen + len(rows)
        rows = rows.select((number >= vertices) & (number < vertices + faces))
        counts = values.integers(reading, rows.column(0), rows.lines, "a number of corners", 0, 1 << 24)
        reading.refuse_any(counts >= rows.widths, rows.lines, "the face has fewer corners than it says")
        row_of, column_of = rows.positions()
        is_corner = (column_of > 0) & (column_of <= counts[row_of])
        spelled, lines = rows.cells.flatten().filter(is_corner), rows.lines[row_of[is_corner]]
        yield triangles(
            reading, values.integers(reading, spelled, lines, "a vertex", 0, vertices - 1), counts, rows.lines
        )
    numbered.check_count(reading, line, vertices + faces, min(seen, vertices + faces), "vertices and faces")
    if seen > vertices + faces:
        reading.note(f"Lines after the last face, not used: {seen - vertices - faces:,}")
