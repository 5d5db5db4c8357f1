"""The formats, and how a file's is found. Each module has `read`, and `write` if it can be exported to."""

import importlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from dynastruct._files import text
from dynastruct._files.formats import foreign
from dynastruct._files.reading import Block, Reading, show
from dynastruct_core.contract.errors import Invalid


class Format(NamedTuple):
    module: str
    holds: str
    suffixes: str
    start: str = ""
    """How such a file begins, for when its name does not tell."""
    has_attributes: bool = False
    """Whether a graph's edges have named numbers, among which `--column` may choose."""


FORMATS = {
    "csv": Format("delimited", "table", ".csv"),
    "tsv": Format("delimited", "table", ".tsv .tab"),
    "text": Format("delimited", "table", ".txt .edges .edgelist"),
    "list": Format("delimited", "table", ""),
    "matrix": Format("delimited", "graph", ""),
    "xlsx": Format("workbook", "table", ".xlsx .xlsm"),
    "npy": Format("arrays", "table", ".npy"),
    "npz": Format("arrays", "table", ".npz"),
    "jsonl": Format("json_rows", "table", ".jsonl .ndjson", r"\s*+[\[{].*[]}][ \t\r]*+\n\s*+[\[{]"),
    "json": Format("json_rows", "table", ".json", r'\s*(\{\s*["}]|\[\s*([]\[{"]|-?[0-9]+\s*[],]))'),
    "parquet": Format("columnar", "table", ".parquet .pq"),
    "arrow": Format("columnar", "table", ".arrow .arrows .feather .ipc"),
    "mtx": Format("matrix_market", "graph", ".mtx", r"(?i)\s*%%?MatrixMarket"),
    "dimacs": Format(
        "dimacs", "graph", ".gr .col .clq .dimacs", r"(\s*+c\b.*+)*+\s*p\s+[a-z]+\s+[0-9]+\s+[0-9]"
    ),
    "sndlib": Format("sndlib", "graph", "", r"\s*\?SNDlib native format|(\s*+#.*+)*+\s*(META|NODES) \("),
    "repetita": Format("repetita", "graph", ".demands", r"\s*(NODES|DEMANDS) [0-9]+\s+label "),
    "metis": Format("metis", "graph", ".graph .metis"),
    "gml": Format(
        "by_networkx",
        "graph",
        ".gml",
        r"(\s*+(#|Creator|Version).*+)*+\s*graph\s*\[\s*[a-zA-Z_]+\s+[^=\s]",
        True,
    ),
    "gexf": Format("by_networkx", "graph", ".gexf", r"(?s)\s*(<[?!].*)?<gexf", True),
    "graphml": Format("graphml", "graph", ".graphml", r"(?s)\s*(<[?!].*)?<graphml", True),
    "pajek": Format("pajek", "graph", ".net .paj", r"(?i)(\s*+%.*+)*+\s*\*(network|vertices)\b"),
    "networkx": Format(
        "networkx_list", "graph", "", r"(#.*+\n)*+([^\s,;]++|\(\S++) (\S++ )+?\{('.*)?\}\s*(\n|\Z)", True
    ),
    "adjlist": Format("adjacency", "graph", ".adjlist .adj", r"#.*\n# GMT "),
    "sif": Format("adjacency", "graph", ".sif"),
    "obj": Format("polygons", "mesh", ".obj", r"(\s*+(#|mtllib |usemtl |[ogs] ).*+)*+\s*+v\s+[-+.0-9]"),
    "off": Format("polygons", "mesh", ".off .coff .noff", r"(\s*+#.*+)*+\s*+(ST)?C?N?4?n?OFF[\s0-9]"),
}
_MESH = Format("meshes", "mesh", ".ply .stl .mesh .meshb .msh .vtk .vtu .ele .node")
_MESH_STARTS = {"ply": r"ply\s+format ", "medit": r"(\s*+#.*+)*+\s*+MeshVersionFormatted"}
_MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0": "arrow", b"\xff\xff\xff\xff": "arrow", b"\x93NUMPY": "npy"}
_SHARED_SUFFIXES = ("text", "metis", "pajek", "repetita", "xlsx")
"""These formats' suffixes are in use for other files too, so the content is asked first."""


def module_of(format: Format) -> Any:
    return importlib.import_module(f"{__name__}.{format.module}")


def by_suffix(suffix: str) -> str | None:
    return next((name for name, format in FORMATS.items() if suffix in format.suffixes.split()), None)


def read(reading: Reading) -> Iterator[Block]:
    stated = (reading.options.get("format") or "").lower()
    # A matrix may be held by a workbook or an array as well as by text.
    reading.format = (stated == "matrix" and _by_magic(reading)) or stated or _detect(reading)
    if reading.format not in (*FORMATS, "mesh") and reading.layout.takes != "mesh":
        raise Invalid(f"there is no format {show(reading.format)} for this kind; see {', '.join(FORMATS)}")
    format = FORMATS.get(reading.format, _MESH)
    if (holds := FORMATS.get(stated, format).holds) not in ("table", reading.layout.takes):
        raise reading.error(None, f"it holds a {holds}, which this kind does not take; see --format")
    choices = {field for field, choice in reading.options.get("columns", {}).items() if choice}
    if holds != "table" and choices - ({"weight", "capacity", "cost"} if format.has_attributes else set()):
        raise reading.error(None, f"it holds a {holds}, which has no columns to choose from")
    if reading.options.get("sheet") and reading.format != "xlsx":
        raise reading.error(None, "it is no workbook, so it has no --sheet")
    return module_of(format).read(reading)  # type: ignore[no-any-return]


def _by_magic(reading: Reading) -> str | None:
    if archive := reading.source.archive:
        names = archive.namelist()
        if "xl/workbook.xml" not in names and not names[0].endswith(".npy"):
            raise reading.error(None, "it is an office document that is no .xlsx; save it as that, or as CSV")
        return "xlsx" if "xl/workbook.xml" in names else "npz"
    return next((name for magic, name in _MAGIC.items() if reading.source.head.startswith(magic)), None)


def _detect(reading: Reading) -> str:
    if found := _by_magic(reading):
        return found
    suffix, takes = reading.source.suffix, reading.layout.takes
    named, start = by_suffix(suffix), text.preview(reading)
    if suffix in _MESH.suffixes.split() or (takes == "mesh" and not named and module_of(_MESH).knows(suffix)):
        return "mesh"
    starts = {
        name: each.start
        for name, each in FORMATS.items()
        if each.start and (each.holds != "mesh" or takes == "mesh")
    }
    starts |= _MESH_STARTS if takes == "mesh" else {}
    seen = next((name for name, pattern in starts.items() if re.match(pattern, start)), None)
    if (seen or named) not in ("obj", "off", *_MESH_STARTS):
        foreign.refuse(reading, start, is_known=seen is not None)
    if named == "json" and seen == "jsonl":
        return "jsonl"
    if named == "jsonl" and re.match(r"\s*+\[[ \r]*+[{\n]", start):
        return "json"
    if named and named not in _SHARED_SUFFIXES:
        return named
    return seen or ("metis" if named == "metis" else "text")
