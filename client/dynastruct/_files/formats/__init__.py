"""The formats, and how a file's is found. Each module has `read`, and `write` if it can be exported to."""

import importlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from dynastruct._files import text
from dynastruct._files.reading import Block, Reading, show
from dynastruct_core.contract.errors import Invalid


class Format(NamedTuple):
    module: str
    holds: str
    suffixes: str
    start: str = ""
    """How such a file begins, for when its name does not tell."""


FORMATS = {
    "csv": Format("delimited", "table", ".csv"),
    "tsv": Format("delimited", "table", ".tsv .tab"),
    "text": Format("delimited", "table", ".txt .edges .edgelist"),
    "list": Format("delimited", "table", ""),
    "jsonl": Format("json_rows", "table", ".jsonl .ndjson", r"\s*+[\[{].*[]}][ \t\r]*+\n\s*+[\[{]"),
    "json": Format("json_rows", "table", ".json", r'\s*(\{\s*["}]|\[\s*([]\[{"]|-?[0-9]+\s*[],]))'),
    "parquet": Format("columnar", "table", ".parquet .pq"),
    "arrow": Format("columnar", "table", ".arrow .arrows .feather .ipc"),
    "mtx": Format("matrix_market", "graph", ".mtx", r"(?i)\s*%%?MatrixMarket"),
    "dimacs": Format(
        "dimacs", "graph", ".gr .col .clq .dimacs", r"(\s*+c\b.*+)*+\s*p\s+[a-z]+\s+[0-9]+\s+[0-9]"
    ),
    "metis": Format("metis", "graph", ".graph .metis"),
    "gml": Format("gml", "graph", ".gml", r"(\s*+(#|Creator|Version).*+)*+\s*graph\s*\["),
    "graphml": Format("graphml", "graph", ".graphml", r"(?s)\s*(<[?!].*)?<graphml"),
    "networkx": Format(
        "networkx_list", "graph", "", r"(#.*+\n)*+([^\s,;]++|\(\S++) (\S++ )+?\{('.*)?\}\s*(\n|\Z)"
    ),
}
_MESH = Format("meshes", "mesh", ".obj .off .ply .stl .mesh .meshb .msh .vtk .vtu .ele .node")
_MESH_STARTS = {
    "off": r"OFF\s",
    "ply": r"ply\s+format ",
    "medit": r"(\s*+#.*+)*+\s*+MeshVersionFormatted",
    "obj": r"(\s*+(#|mtllib |[og] ).*+)*+\s*+v\s+[-+.0-9]",
}
_MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0": "arrow", b"\xff\xff\xff\xff": "arrow"}
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; use gzip, bzip2 or xz, or pipe it through zstdcat",
}


def module_of(format: Format) -> Any:
    return importlib.import_module(f"{__name__}.{format.module}")


def by_suffix(suffix: str) -> str | None:
    return next((name for name, format in FORMATS.items() if suffix in format.suffixes.split()), None)


def read(reading: Reading) -> Iterator[Block]:
    reading.format = (reading.options.get("format") or _detect(reading)).lower()
    if reading.format not in (*FORMATS, "mesh") and reading.layout.takes != "mesh":
        raise Invalid(f"there is no format {show(reading.format)} for this kind; see {', '.join(FORMATS)}")
    format = FORMATS.get(reading.format, _MESH)
    if format.holds not in ("table", reading.layout.takes):
        raise reading.error(None, f"it holds a {format.holds}, which this kind does not take; see --format")
    if format.holds != "table" and any(reading.options.get("columns", {}).values()):
        raise reading.error(None, f"it holds a {format.holds}, which has no columns to choose from")
    return module_of(format).read(reading)  # type: ignore[no-any-return]


def _detect(reading: Reading) -> str:
    head, suffix = reading.source.head, reading.source.suffix
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    for magic, what in _UNREAD.items():
        if head.startswith(magic):
            raise reading.error(None, f"it is {what}")
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise reading.error(None, "it is a tar archive; unpack it")
    named, start = by_suffix(suffix), text.preview(reading)
    if named == "json" and re.match(FORMATS["jsonl"].start, start):
        return "jsonl"
    if named == "jsonl" and re.match(r"\s*+\[[ \r]*+[{\n]", start):
        return "json"
    if named not in (None, "text"):
        return str(named)
    if suffix in _MESH.suffixes.split() or (
        reading.layout.takes == "mesh" and module_of(_MESH).knows(suffix)
    ):
        return "mesh"
    starts = {name: each.start for name, each in FORMATS.items() if each.start}
    starts |= _MESH_STARTS if reading.layout.takes == "mesh" else {}
    return next((name for name, pattern in starts.items() if re.match(pattern, start)), "text")
