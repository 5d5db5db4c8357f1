"""What `export` writes, `load` reads back the same, with no options."""

import csv
import io
import itertools
import os

import openpyxl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import dynastruct
from tests.files.samples import items
from tests.support import effort
from tests.support.workloads import each_variant_with, every_variant

SUFFIXES = ("csv", "tsv", "txt", "json", "jsonl", "parquet", "arrow")
TYPES = ("ids", "item_ids", "keys", "values", "directed", "weighted", "dimension")
AWKWARD = (
    *("", " ", " a ", "a", "a\0", "a\0b", "x/y", "7", "007", "-0", "+1", "1.5", "1e5", "9223372036854775808"),
    *("key", "value", "#a", "# a", "%a", "a,b", "a;b", "a\tb", "a b", '"', '""', 'a"b', '"a"', "'", "'=1"),
    *(
        "=1+1",
        "-x",
        "@a",
        "a\nb",
        "a\r\nb",
        "\r",
        "\n",
        "\ufeffa",
        "a\u00a0",
        "é",
        "😀",
        "sep=;",
        "null",
        "[1]",
        "#N/A",
        "// a",
        "-- a",
        "47.0",
        "Total",
    ),
)
EXTREMES = (-(2**63), 2**63 - 1, 2**53, 2**53 + 1, 2**62 + 1, 2**62 + 2, 0, -1)


def content(handle):
    """The items, without what the instance works out for itself: owners, bins and paths."""
    info, rows = handle.info(), items(handle)
    if info.config.get("components"):
        rows = [(row[:2], row[2:-1]) for row in handle.scan()]
    if info.kind == "forests":
        rows = [sorted(edge) for edge in rows]
    elif info.kind == "graphs" and not info.config["directed"]:
        rows = [(sorted(edge), weight) for edge, weight in rows]
    elif info.kind in ("allocators", "routers"):
        rows = [(*row[:2], *row[3:]) for row in rows]
    return sorted(rows, key=repr)


def copy(db, handle, path, config=None, **options):
    """Export and load again. Returns the copy's config and content."""
    info = handle.info()
    assert db.export(handle.name, path, **options).rows == info.size
    if info.kind == "placements":
        db.export(handle.name, bins := path.with_name(f"bins-{path.name}"), bins=True)
        db.load(info.kind, "copy", bins, config)
    report = db.load(info.kind, "copy", path, config)
    assert (report.read, report.applied, report.size) == (info.size,) * 3
    result = db.find("copy").info().config, content(db.find("copy"))
    db.drop("copy")
    return result


@every_variant
def test_every_kind_in_every_format(local, tmp_path, workload):
    handle = workload.run(workload.create(local), seed=1, count=12)
    if not handle.info().size:
        handle.insert(**workload.rows(range(8)))
    original = handle.info().config
    # A file has the types, but neither a strategy nor a router's network.
    given = (
        workload.config
        if workload.kind == "routers"
        else {f: v for f, v in workload.config.items() if f not in TYPES}
    )
    for suffix in (*SUFFIXES, "csv.gz", "jsonl.bz2", "parquet.xz", "csv.zip", "tsv.zst"):
        config, rows = copy(local, handle, tmp_path / f"it.{suffix}", given)
        assert rows == content(handle), suffix
        for field in set(TYPES) & original.keys():
            either = "ids" if field == "item_ids" else field
            assert (config[field] or config[either]) == (original[field] or original[either]), suffix


@pytest.mark.soak
@each_variant_with("suffix", ["parquet", "arrow", "xlsx"])
def test_some_formats_hold_the_config_and_the_second_table(local, tmp_path, workload, suffix):
    handle = workload.run(workload.create(local, seed=7), seed=2, count=15)
    if not handle.info().size:
        handle.insert(**workload.rows(range(8)))
    local.export("it", path := tmp_path / f"it.{suffix}")
    local.load(workload.kind, "copy", path)

    def whole(each):
        second = []
        if workload.kind == "routers":
            reply = each.links()
            ends, *columns = reply.to_arrow().select([0, 1]).to_pydict().values()
            second = (
                sorted(zip(map(sorted, ends), *columns, reply.failed, strict=True)),
                sorted(reply.failed_vertices),
            )
        elif workload.kind == "placements":
            second = sorted(each.list_bins().to_arrow().select(range(4)).to_pylist(), key=repr)
        return each.info().config | {"network": None}, content(each), second

    assert whole(local.find("copy")) == whole(handle)


def test_text_stays_text_in_a_workbook(local, tmp_path):
    keys = ["=1+1", "#N/A", " a ", "007", "Total", "a\nb"]
    table = local.dictionaries.create("it", values="int")
    table.insert(keys, EXTREMES[:6])
    assert copy(local, table, path := tmp_path / "it.xlsx") == (table.info().config, content(table))
    assert {cell.data_type for row in openpyxl.load_workbook(path)["items"] for cell in row} == {"s"}


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("kind", "config", "columns"),
    [
        ("dictionaries", {}, (AWKWARD, AWKWARD[::-1])),
        ("dictionaries", {"values": "none"}, ([key for key in AWKWARD if "\n" not in key],)),
        ("dictionaries", {}, (["1", "2"], ["3", "4"])),
        ("dictionaries", {"keys": "bits", "values": "bits"}, (["", "0", "00", "1"], ["1", "", "10", "01"])),
        ("cuckoo-tables", {"keys": "int", "values": "int"}, (EXTREMES, EXTREMES[::-1])),
        (
            "cuckoo-tables",
            {"keys": "bytes", "values": "bytes"},
            ([b"", b"\xff", b"\xfb"], [b"\xd7m\xf8", b"", b"\0"]),
        ),
        ("sets", {}, (EXTREMES,)),
        ("sets", {"values": "str"}, ([1, 2], ["", ""])),
        ("arrays", {"values": "none"}, ([0, 5, 2**32 - 1],)),
        ("arrays", {}, (range(len(AWKWARD)), AWKWARD)),
        ("forests", {"ids": "str"}, (list(itertools.pairwise(AWKWARD)),)),
        ("forests", {}, (list(itertools.pairwise(EXTREMES)),)),
        (
            "graphs",
            {"weighted": True},
            ([(0, n) for n in range(6)], [0.1, 1 / 3, -2.0, 5e-324, 1.7e308, 1e22]),
        ),
        ("graphs", {"ids": "str", "directed": False}, ([("1", "2"), ("2", "2")],)),
        (
            "allocators",
            {"ids": "str", "item_ids": "str"},
            (AWKWARD, [AWKWARD[n : n + 1 + n % 8] for n in range(len(AWKWARD))]),
        ),
        (
            "trees",
            {"values": "str"},
            ([9, 4, 2, 0], [None, 9, 4, None], [None, 7, 0, None], ["", "a", "-1", "=b"]),
        ),
        ("meshes", {"dimension": 3}, ([(3, 1, 2, 0), (1, 2, 3, 2**32 - 1)],)),
    ],
)
def test_awkward_content_and_then_none(local, tmp_path, kind, config, columns, suffix):
    handle = getattr(local, kind.replace("-", "_")).create("it", **config)
    handle.insert(*columns)
    expected = handle.info().config, content(handle)
    assert copy(local, handle, tmp_path / f"it.{suffix}") == expected
    if suffix in SUFFIXES[:3]:
        assert copy(local, handle, tmp_path / f"it.{suffix}", spreadsheet_safe=True) == expected
    handle.clear()
    if suffix != "jsonl":  # With no rows, it has nowhere to say the types.
        assert copy(local, handle, tmp_path / f"it.{suffix}") == (expected[0], [])


texts = st.text(",;|\t \"'\n\r#%=-.01aé\0\ufeff\x1a", max_size=4) | st.sampled_from(AWKWARD)


@pytest.mark.soak
@settings(max_examples=effort(60, 3000))
@given(st.dictionaries(texts, texts, min_size=1, max_size=4), st.sampled_from(SUFFIXES[:5]), st.booleans())
def test_any_text(tmp_path_factory, entries, suffix, has_values):
    assume(has_values or suffix != "txt" or "\n" not in "".join(entries))
    with dynastruct.open() as db:
        table = db.dictionaries.create("it", values="str" if has_values else "none")
        table.insert(list(entries), *[list(entries.values())] * has_values)
        path = tmp_path_factory.getbasetemp() / f"any.{suffix}"
        assert copy(db, table, path) == (table.info().config, content(table))


def test_another_csv_reader_agrees_and_a_spreadsheet_finds_no_formula(local):
    keys = [key for key in AWKWARD if "\0" not in key]
    local.dictionaries.create("it", values="int").insert(keys, [-5] * len(keys))

    def exported(**options):
        local.export("it", stream := io.BytesIO(), **options)
        return list(csv.reader(io.StringIO(stream.getvalue().decode(), newline="")))

    header, *rows = exported()
    assert (header, sorted(rows)) == (["key:str", "value"], sorted([key, "-5"] for key in keys))
    header, *rows = exported(spreadsheet_safe=True)
    assert header == ["key:str:escaped", "value"]
    assert [key for key, _ in rows if key.lstrip().startswith(("=", "+", "-", "@"))] == []
    assert ["'=1+1", "-5"] in rows


def test_a_plain_export_has_plain_headings(local, tmp_path):
    local.allocators.create("it", ids="str").insert(["j", "k"], [["a"], ["a", "b"]])
    local.export("it", tmp_path / "it.csv")
    assert (tmp_path / "it.csv").read_text() == "item,choice1,choice2,bin\nj,a,,a\nk,a,b,b\n"


def test_a_failed_export_leaves_the_earlier_file(local, tmp_path):
    local.sets.create("it").insert([1, 2])
    (path := tmp_path / "it.csv").write_text("earlier")

    def interrupt(stage, *_):
        if stage == "writing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        local.export("it", path, progress=interrupt)
    with pytest.raises(dynastruct.Invalid, match="cannot be written; --format is one of csv"):
        local.export("it", tmp_path / "it.gml")
    local.dictionaries.create("keys", values="none").insert(["a\nb"])
    with pytest.raises(dynastruct.Invalid, match="a plain list cannot hold"):
        local.export("keys", path, format="text")
    with pytest.raises(dynastruct.NotFound):
        local.export("other", path)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("it.csv", "earlier")]


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="there is no /dev/fd")
def test_the_file_behind_a_descriptor_is_added_to_and_not_replaced(local, tmp_path):
    local.sets.create("it").insert([1])
    (path := tmp_path / "log").write_text("earlier\n")
    with path.open("a") as log:
        local.export("it", f"/dev/fd/{log.fileno()}")
    assert path.read_text() == "earlier\nkey\n1\n"
