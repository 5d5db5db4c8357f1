"""Mesh files, read by meshio. The cells of the highest dimension are taken.

meshio runs in a process of its own, because on a damaged file it may print, exit, or loop for ever.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa

from dynastruct._files import text
from dynastruct._files.formats import polygons
from dynastruct._files.options import no_progress
from dynastruct._files.reading import BLOCK_ROWS, Block, Reading
from dynastruct._files.source import Source, plain_name
from dynastruct_core.contract.limits import MIB

SECONDS, SECONDS_PER_MIB = 20.0, 5.0
"""How long meshio may take: about twenty times what it needs."""
_SIMPLICES = {"triangle": 3, "tetra": 4, "quad": 4, "polygon": 1 << 30}
"""The corners of the shapes that are simplices, or are cut into them."""
_FROM_ONE = ("medit", "netgen", "tecplot", "ugrid", "ansys", "exodus", "med", "cgns")
_TAGGED = ("gmsh", "abaqus", "nastran", "avsucd", "flac3d", "mdpa", "permas")
"""Formats whose vertices have numbers of their own, usually 1, 2, 3 and so on, which meshio drops."""
_TETGEN = (".ele", ".node")


def knows(suffix: str) -> bool:
    import meshio

    return suffix in meshio.extension_to_filetypes


def read(reading: Reading) -> Iterator[Block]:
    reading.unit, reading.fields = "cell", {"vertices"}
    with tempfile.TemporaryDirectory() as folder:
        path, result = _copy(reading, Path(folder)), Path(folder, "cells.npz")
        _run_meshio(reading, path, result)
        with np.load(result) as saved:
            groups = [(*name.split()[1:], saved[name]) for name in saved if " " in name]
            reading.format, points = str(saved["format"]), int(saved["points"])
        first = _first_vertex(reading, path)
    top = max((dimension for _, dimension, _ in groups), default="0")
    if not any(
        shape.rstrip("0123456789") in _SIMPLICES and dimension == top for shape, dimension, _ in groups
    ):
        shapes = ", ".join(sorted({shape for shape, dimension, _ in groups if dimension == top})) or "no"
        raise reading.error(None, f"it has {shapes} cells, and a mesh is of triangles or tetrahedra")
    reading.note("The vertices' coordinates were not used")
    done = 0
    for shape, dimension, cells in groups:
        # A cell of higher order, such as tetra10, lists its corners first.
        corners = _SIMPLICES.get(shape.rstrip("0123456789"))
        places = done + 1 + np.arange(len(cells))
        done += len(cells)
        if dimension != top or corners is None:
            reading.passed_over["of a lower dimension" if dimension != top else "not a simplex"] += len(cells)
            continue
        cells = cells[:, :corners].astype(np.int64)
        is_wrong = ((cells < 0) | (cells >= points)).any(axis=1)
        reading.refuse_any(
            is_wrong, places, f"a corner is not one of the {points:,} vertices, counted forwards"
        )
        if dimension == "2":
            yield polygons.triangles(
                reading, cells.ravel() + first, np.full(len(cells), cells.shape[1]), places
            )
            continue
        for start in range(0, len(cells), BLOCK_ROWS):
            part = cells[start : start + BLOCK_ROWS] + first
            lists = pa.ListArray.from_arrays(np.arange(len(part) + 1, dtype=np.int32) * corners, part.ravel())
            yield Block({"vertices": lists}, places[start : start + BLOCK_ROWS])


def _copy(reading: Reading, folder: Path) -> Path:
    """The file as meshio can take it: with its usual suffix, not compressed, and if text, plain."""
    source = reading.source
    suffix = source.suffix if reading.format == "mesh" else f".{reading.format}"
    if not suffix[1:].isalnum():
        raise reading.error(None, "give the mesh's --format, such as obj")
    _write_plain(source, path := folder / f"mesh{suffix}")
    # TetGen and XDMF keep a part of the mesh in a second file.
    other = {".ele": ".node", ".node": ".ele", ".xdmf": ".h5", ".xmf": ".h5"}.get(suffix)
    if other and source.path:
        name = plain_name(source.name).with_suffix(other).name
        for ending in ("", ".gz", ".bz2", ".xz", ".zst"):
            if (beside := source.path.with_name(name + ending)).is_file():
                with ExitStack() as stack:
                    copy = path.with_suffix(other) if suffix in _TETGEN else folder / name
                    _write_plain(Source(beside, stack, no_progress), copy)
                break
    if suffix in _TETGEN and not path.with_suffix(str(other)).exists():
        raise reading.error(None, f"a TetGen mesh needs its {other} file beside it")
    return path


def _write_plain(source: Source, path: Path) -> None:
    content = b"".join(source.chunks())
    path.write_bytes(
        text.as_ascii(content) if text.marked_encoding(content) or b"\0" not in content else content
    )


def _run_meshio(reading: Reading, path: Path, result: Path) -> None:
    limit = SECONDS + SECONDS_PER_MIB * sum(each.stat().st_size for each in path.parent.iterdir()) / MIB
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).with_name("meshio_process.py")),
        str(path),
        str(result),
    ]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        raise reading.error(
            None, f"meshio did not finish in {limit:.0f} s; the file may be cut short"
        ) from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise reading.error(None, f"meshio cannot read it: {cause:.300}")


def _first_vertex(reading: Reading, path: Path) -> int:
    """meshio counts vertices from 0. This is where the file does."""
    if reading.format in _TAGGED:
        reading.notes.append("Vertices are numbered from 1, in the order in which the file lists them")
    if reading.format == "tetgen":
        with path.with_suffix(".node").open() as lines:
            rows = (row for line in lines if (row := line.partition("#")[0].split()))
            next(rows)
            return int(float(next(rows)[0]))
    return int(reading.format in _FROM_ONE + _TAGGED)
