"""No file makes a reader fail in any way but a clear refusal, and the tokenizer agrees with Python's."""

import csv
import io
import random

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import feather, parquet

import dynastruct
from dynastruct._files import cells
from dynastruct_core.contract.catalog import KINDS
from tests.files.samples import GRAPHS, REPETITA, SNDLIB
from tests.files.test_lookalikes import READ
from tests.support import effort

ROUNDS = effort(20, 1500)
PIECES = (
    *b"\0 \t\n\r,;|\"'#%-+.e019[]{}:<>&/=\xff\xe9".decode("latin-1"),
    *(
        "\xef\xbb\xbf",
        "\xff\xfe",
        "\n\n",
        "null",
        "true",
        "[]",
        "{}",
        "[[1]]",
        '""',
        "\\ud800",
        "&#xD800;",
        "sep=",
    ),
    *("-1", "1e999", "nan", "4294967296", "9223372036854775808", "9" * 5000, ":int", ":bytes", ":escaped"),
    *("key", "value", "node", "parent", "slot", "edges", "choices", "item", "demand", "index", "vertices"),
)
OPTIONS = (
    *[{}] * 12,
    *({"header": True}, {"header": False}, {"skip": 1}, {"skip": 99}, {"quotes": False}, {"decimal": ","}),
    *({"delimiter": each} for each in (",", "space", "]", "\\", "1")),
    *(
        {"format": each}
        for each in ("list", "csv", "json", "jsonl", "metis", "dimacs", "matrix", "sif", "pajek", "xlsx")
    ),
    *({"encoding": each} for each in ("utf-16", "utf-7", "ascii", "idna")),
)


def binary(write):
    table = pa.table(
        {"source": [1, 2], "target": ["2", "3"], "value": [0.5, None], "choices": [[1], [2, 3, 4]]}
    )
    write(table, saved := io.BytesIO(), compression=None if write is parquet.write_table else "uncompressed")
    return saved.getvalue()


SAMPLES = {
    **{name: text.encode() for name, text in GRAPHS.items()},
    "t.csv": b'Title\n\nNode;Parent;Slot;Value\r\n1;;;"a;""b"\r\n2;1;0;c\r\n3;1;1;\r\n',
    "a.csv": b"item,choice1,choice2\nj,a,b\nk,a,\n",
    "d.csv": b"demand,source,target\n1,2,3\n2,3,4\n",
    "l.txt": b"1\n2\n3\n",
    "m.txt": b"0 1 2\n1 2 3\n",
    "c.json": b'{"edges": [[1, 2], [2, 3]], "weights": [0.5, 2], "choices": [[1], [1, 2]]}',
    "o.json": b'{"1": [1, 2, 3], "2": [2], "3": null}',
    "r.jsonl": b'[1, 2, 3]\n[2, "3", 4]\n',
    **{
        f"{at}{each[0]}": each[1].encode() if isinstance(each[1], str) else each[1]
        for at, each in enumerate(READ)
    },
    "r.graph": REPETITA.encode(),
    "s.txt": SNDLIB.encode(),
    "c.csv": b"job,choices\nj,\"['a', 'b']\"\nk,a;b\nTotal,\n",
    "m.obj": b"v 0 0 0\nv 0 0 1\nv 0 1 0\nv 1 0 0\nf 1/1 2 \\\n3 -1\n",
    "m.off": b"OFF\n3 1 0\n0 0 0\n0 0 1\n0 1 0\n3 0 1 2\n",
    "p.parquet": binary(parquet.write_table),
    "p.arrow": binary(feather.write_feather),
}


def mutate(draw, content):
    for _ in range(draw.choice((0, 1, 1, 1, 2, 3, 8))):
        start = draw.randrange(len(content) + 1)
        piece = draw.choice(PIECES).encode("latin-1")
        end = start + draw.choice(
            (0, 1, len(piece), draw.randrange(12), len(content) * (draw.random() < 0.3))
        )
        copied = content[draw.randrange(start + 1) : start]
        content = content[:start] + draw.choice((piece, piece, piece, b"", copied)) + content[end:]
    return content


@pytest.mark.soak
@pytest.mark.parametrize("file", SAMPLES)
def test_a_damaged_file_loads_or_is_refused_whole(local, file):
    draw = random.Random(file)
    for _ in range(ROUNDS):
        stream = io.BytesIO(mutate(draw, SAMPLES[file]))
        stream.name, options = file, draw.choice(OPTIONS)
        own = {"m.o": "meshes", "r.g": "routers", "s.t": "routers", "c.c": "allocators"}.get(
            file[:3], "graphs"
        )
        kind = own if draw.random() < 0.5 else draw.choice(list(KINDS))
        try:
            report = local.load(kind, "it", stream, **options)
        except dynastruct.Invalid as error:
            assert (error.applied, local.instances()) == (0, [])  # noqa: PT017
        except Exception as error:
            raise AssertionError((kind, stream.getvalue()[:300], options)) from error
        else:
            assert report.size == (report.applied - report.replaced) * (report.size > 0 or kind != "routers")
            local.drop("it")


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.text(',;\t"\n\r é#a', max_size=5), min_size=1, max_size=4), max_size=6),
    st.sampled_from(",;\t"),
    st.integers(1, 9),
)
def test_cells_are_those_that_pythons_csv_wrote_wherever_the_chunks_end(rows, delimiter, size):
    saved, lines = io.StringIO(), []
    for row in rows:
        lines.append(saved.getvalue().count("\n") + 1)
        csv.writer(saved, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerow(row)
    content = saved.getvalue()
    chunks = [content[start : start + size].encode() for start in range(0, len(content), size)]
    reading = type(
        "Reading", (), {"refuse_any": lambda _, is_wrong, *__: is_wrong.any() and pytest.fail("refused")}
    )
    blocks = list(cells.read(reading(), chunks, cells.Dialect(delimiter, quotes=True)))
    assert [row for block in blocks for row in block.cells.to_pylist()] == rows
    assert [line for block in blocks for line in block.lines] == lines
