"""Files that are not read, known by what they are."""

import re

from dynastruct._files import text
from dynastruct._files.reading import Reading
from dynastruct_core.contract.stored import backup_format

_AS_CSV, _AS_GRAPHML = "save it as CSV", "convert it to GraphML, as Gephi or networkx can"
_BY_BYTES = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|II\*\0|MM\0\*|RIFF.{4}WEBP": "an image, and no data",
    rb"%PDF-": "a PDF document, and no data",
    rb"\x80[\x02-\x05]": f"a pickle, which is never opened since it can run code; {_AS_CSV} or Parquet",
    rb"SQLite format 3\0": f"a SQLite database; query a table and {_AS_CSV}",
    rb".{8}DUCK": "a DuckDB database; save a table as Parquet",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as .xlsx with no password, or as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x9d": "packed in a way that is not read; unpack it",
    rb".{257}ustar[ \0]": "a tar archive; unpack it",
    rb"\x89HDF\r\n|CDF[\x01\x02]": f"an HDF5 or NetCDF file; {_AS_CSV} or .npy",
    rb"MATLAB [0-9]": "a MATLAB file; save it as Matrix Market or CSV",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": f"data saved by R; {_AS_CSV}",
    rb"Obj\x01|ORC[\0-\x1f]": "an Avro or ORC file; save it as Parquet",
    rb"\x7fELF|MZ\x90\0": "a program, and no data",
    re.escape(backup_format.SIGNATURE): "a backup; use restore",
}
_BY_TEXT = {
    r"(?i)\s*<(!doctype html|html)\b": "a web page; a download may have failed",
    r"(?s)\s*(<[?!].*)?<svg\b": "an SVG image, and no data",
    r"\s*<\?xml\b": f"XML that is neither GraphML nor GEXF; {_AS_CSV}",
    r"\{\\rtf": "rich text; save it as plain text",
    r"version https://git-lfs": "a Git LFS pointer; fetch the file itself",
    r"(?is)(\s*+(//[^\n]*+|#[^\n]*+|/\*.*?\*/))*+\s*(strict\s+)?(di)?graph\b[^\n{,;\t]*+\s*\{": (
        "a Graphviz DOT file; convert it with `gv2gml`"
    ),
    r"(?i)\s*dl\s*,?\s*n[rcm]?\s*=": f"a UCINET DL file; {_AS_GRAPHML}",
    r"(#.*\n)*LEDA\.GRAPH": f"a LEDA graph; {_AS_GRAPHML}",
    r"(?i)\s*nodedef>": f"a GDF file; {_AS_GRAPHML}",
    r"(\s*+#.*+)*+\s*\(tlp\b": f"a Tulip file; {_AS_GRAPHML}",
    r"(\s*+#.*+)*+\s*@(prefix|base)\s": f"RDF; query its pairs and {_AS_CSV}",
    r"(?i)(\s*+%.*+)*+\s*@relation\s": f"an ARFF file; {_AS_CSV}",
}
_BY_SUFFIX = {
    ".dot .gv": "a Graphviz DOT file; convert it with `gv2gml`",
    ".tgf .g6 .s6 .lgl": f"in a graph format that is not read; {_AS_GRAPHML}",
    ".yaml .yml .toml .ini": "a file of settings; convert it to JSON",
    ".pkl .pickle .gpickle": f"a pickle, which is never opened since it can run code; {_AS_CSV} or Parquet",
    ".sql": f"SQL; query a table and {_AS_CSV}",
    ".nwk .newick": "a Newick tree; save a table of nodes and parents",
}
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])


def refuse(reading: Reading, start: str, is_known: bool) -> None:
    """`is_known` says that the text starts as a format does that is read."""
    head = reading.source.head[:4096]
    found = [what for pattern, what in _BY_BYTES.items() if re.match(pattern, head, re.DOTALL)]
    if not is_known:
        found += [what for pattern, what in _BY_TEXT.items() if re.match(pattern, start)]
        found += [what for suffixes, what in _BY_SUFFIX.items() if reading.source.suffix in suffixes.split()]
    if found:
        raise reading.error(None, f"it is {found[0]}")
    if not (text.marked_encoding(head) or reading.options.get("encoding")) and _is_binary(head):
        raise reading.error(None, "it is binary data, and not text; if it is text, give its --encoding")


def _is_binary(head: bytes) -> bool:
    """A key may hold a control character, but then the rest is sound text."""
    controls = len(head) - len(head.translate(None, _CONTROLS))
    is_utf8 = "\ufffd" not in head.decode(errors="replace")[:-1]
    return controls > (max(32, len(head) / 4) if is_utf8 else len(head) / 500)
