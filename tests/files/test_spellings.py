"""Files as people save them give what clean ones do. A wrong or ambiguous one is refused, with its line."""

import gzip
import json
import re

import pytest

import dynastruct
from tests.files.samples import GRAPHS

AGES = [("Zoë", 47), ("ann lee", 31), ("bo", 5)]


@pytest.mark.parametrize(
    "content",
    [
        "key,value\nann lee,31\nZoë,47\nbo,5\n",
        "ann lee,31\nZoë,47\nbo,5",
        "Name;Age\r\nann lee;31\r\n\r\nZoë;47\r\n;\r\nbo;5\r\n".encode("cp1252"),
        "KEY\tVALUE\r\nann lee\t31\r\nZoë\t47\r\nbo\t5\r\n".encode("utf-16"),
        "\ufeffperson,years\nann lee,31\nZoë,47\nbo,5\n",
        "sep=|\nkey|value\nann lee|31\nZoë|47\nbo|5\n",
        "Ages, as of May\n\nkey,value\nann lee,31\nZoë,47\nbo,5\n",
        "Ages;;\n;;\nKey;Value;Town\nann lee;31;Rome\nZoë;47;\nbo;5;Oslo\n",
        'note,Value,Key\n"a ""b"",\nc","31","ann lee"\n,47,Zoë\nx,5,bo\n',
        "Details,Values\nkey,value\nann lee,31\nZoë,47\nbo,5\n",
        "Age,Name\n31,ann lee\n47,Zoë\n5,bo\n",
        " key , value \n ann lee , 31 \nZoë,47,\nbo,5\u00a0\n\x1a",
        ",key,value\n0,ann lee,31\n1,Zoë,47\n2,bo,5\n",
    ],
)
@pytest.mark.parametrize("file", ["ages.csv", "ages.txt"])
def test_a_table(load, content, file):
    report, config, rows = load("cuckoo-tables", content, file)
    assert (rows, config["values"], report.read, report.applied) == (AGES, "int", 3, 3)


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 30\n",
        "\ufeff1 2\n2 30\n",
        "\ufeff# note\n1\t2\n\n# more\n  2   30  \n",
        "% sym unweighted\n% 2 3 3\n1 2\n2 30\n",
        "From;To\n1;2\n2;30\n",
        "My roads\nu v\n1 2\n2 30\n",
        "Target,Source,Label\n2,1,x\n30,2,y\n",
        "1 2 {}\n2 30 {}\n",
        "1 2 {'colour': 'red', 'since': 1990}\n2 30 {}\n",
    ],
)
def test_an_edge_list(load, content):
    assert load("graphs", content).rows == [((1, 2), None), ((2, 30), None)]


@pytest.mark.parametrize(
    "content",
    [
        "3\n1\n2\n",
        "3,1,2",
        "3 1\n2\n",
        "id\r\n3\r\n1\r\n2\r\n",
        "3, 1,\n2,\n",
        "[3, 1, 2]",
        'Title\n""\nid\n3\n1\n2\n',
    ],
)
def test_a_list_of_integers(load, content):
    assert load("sets", content).rows == [(1, None), (2, None), (3, None)]


@pytest.mark.parametrize(
    "keys",
    [
        ["#tag", "New York", "Smith, J", "a", "b", "it's", "x;y"],
        ["007", "7"],
        ['5" nail', "NA", "null", "true"],
    ],
)
def test_a_line_of_a_plain_list_is_one_key(load, keys):
    assert sorted(key for key, _ in load("dictionaries", "\n".join(keys)).rows) == keys


def test_types_come_from_the_instance(load, local):
    local.dictionaries.create("d")
    assert load("dictionaries", "key,value\n7,1\n8,02\n", "d.csv", into="d").rows == [("7", "1"), ("8", "02")]
    assert load("dictionaries", "7\n007\n", config={"keys": "int"}).rows == [(7, None)]


def test_only_a_whole_line_is_a_comment(load):
    assert load("graphs", "a#1 b\n# note\nc d#\n").rows == [(("a#1", "b"), None), (("c", "d#"), None)]


@pytest.mark.parametrize(
    ("kind", "content", "file", "cause", "settled_by", "size"),
    [
        ("graphs", "a#1 b\n# note\nc\n", "e.txt", "line 3: the line is too short", None, 0),
        (
            "graphs",
            "1 2\n3 4\n5 6\n7 x\n",
            "e.txt",
            """line 4: 'x' stands among.*{"ids": "str"}""",
            {"config": {"ids": "str"}},
            4,
        ),
        (
            "graphs",
            "1 2 3\n3 4 x\n",
            "e.txt",
            "line 2: the weight 'x'.*--column weight=none",
            {"columns": {"weight": None}},
            2,
        ),
        ("graphs", "1 2 3\n3 4 1e999\n", "e.txt", "line 2: weight: ", None, 0),
        ("graphs", '1,2,"1,5"\n', "e.csv", "line 1: the weight '1,5'.*--decimal", {"decimal": ","}, 1),
        (
            "graphs",
            "1 2\n3 4 5\n",
            "e.txt",
            "line 2: the line has more than 2 cells",
            {"columns": {"source": 1}},
            2,
        ),
        (
            "graphs",
            "to,from,to\n1,2,3\n",
            "e.csv",
            "line 1: two columns.*--column target=",
            {"columns": {"target": 3}},
            1,
        ),
        ("sets", "key,note\n4611686018427387905,a\n,b\n", "k.csv", "line 3: the key is missing", None, 0),
        ("sets", "1\n9223372036854775808\n", "k.txt", "line 2: key: ", None, 0),
        ("sets", "1\n2\n1.5\n", "k.txt", "line 3: key: ", None, 0),
        (
            "forests",
            "1.5 2.0\n",
            "e.txt",
            "line 1: '1.5' .* not written as an integer",
            {"config": {"ids": "str"}},
            1,
        ),
        ("trees", "node;parent\n4.000;\n", "t.csv", "line 2: node: .*'4.000'", None, 0),
        ("sets", json.dumps([{f"n{at}": 1} for at in range(1001)]), "k.json", "no table", None, 0),
        ("sets", "[1, true]", "k.json", "row 2: key: ", None, 0),
        (
            "sets",
            "1,2\n3,4\n",
            "k.csv",
            "line 1: if every number is a key.*--format list",
            {"format": "list"},
            4,
        ),
        (
            "dictionaries",
            'key,value\n"a,1\nb,2\n',
            "k.csv",
            "line 2: a quote.*--no-quotes",
            {"quotes": False},
            2,
        ),
        (
            "dictionaries",
            b"a\n" + "привет".encode("cp1251"),
            "k.txt",
            "line 2: .*--encoding",
            {"encoding": "cp1251"},
            2,
        ),
        ("dictionaries", "a\n" + "x" * 70_000, "k.txt", "line 2: key: 70000 bytes", None, 0),
        ("dictionaries", '{"key": "a"}\n{"key": \n', "k.jsonl", "line 2: invalid JSON", None, 0),
        ("dictionaries", b"PK\x03\x04....", "k.xlsx", "zip archive cannot be read", None, 0),
        ("dictionaries", gzip.compress(b"a\nb\n", mtime=0)[:-6], "k.gz", "cut short", None, 0),
        ("dictionaries", bytes(range(256)), "k.bin", "not UTF-8 text|not text", None, 0),
        ("dictionaries", GRAPHS["g.mtx"], "g.mtx", "it holds a graph", None, 0),
        ("graphs", GRAPHS["g.mtx"][:-8], "g.mtx", "line 3: .*promises 4 entries.*cut short", None, 0),
        (
            "graphs",
            GRAPHS["g.gr"].replace("a 3 4", "a 3 5"),
            "g.gr",
            "line 6: expected a vertex from 1 to 4",
            None,
            0,
        ),
        ("graphs", "3 1\n2\n3\n\n", "g.graph", "only one of its ends", None, 0),
        ("graphs", "1 2\n2 3\n3 4\n4 5\n", "g.graph", "--format", {"format": "text"}, 4),
        ("graphs", GRAPHS["g.graphml"][:-20], "g.graphml", "line 9: invalid XML", None, 0),
        ("graphs", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "g.graphml", "line 1: .*entities", None, 0),
        ("graphs", "graph [\nnode [ id 1 ]\n?", "g.gml", "line 3: it cannot be read as GML", None, 0),
        ("allocators", "j a b\nk a b\n", "j.txt", "line 1: .*--column item=1", {"columns": {"item": 1}}, 2),
        ("allocators", "item,choice\nj,a\nk,\n", "j.csv", "line 3: an item has 1 to 8 choices", None, 0),
        ("meshes", "1," * 100_000 + "1", "m.txt", "line 1: a table has at most 4,096 columns", None, 0),
        ("meshes", "0 1 2\n1 2 3 4\n", "m.txt", "line 2: expected 3 vertices", None, 0),
        ("trees", "node,parent\n1,\n2,3\n", "t.csv", "line 3: the parent 3 has no row", None, 0),
        (
            "trees",
            "node,parent\n9,2\n1,\n2,3\n3,2\n",
            "t.csv",
            "line [45]: this node is its own ancestor",
            None,
            0,
        ),
        (
            "routers",
            "source,target,demand\n1,2,5\n2,3,5\n",
            "r.csv",
            "line 3: .*demand=none",
            {"columns": {"demand": None}},
            0,
        ),
        (
            "routers",
            "demand,source,target\n1,2,256\n",
            "r.csv",
            "line 2: .*cube's vertex",
            {"config": {"k": 17}},
            1,
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_named(load, local, kind, content, file, cause, settled_by, size):
    with pytest.raises(dynastruct.InvalidFile, match=f"{re.escape(file)}[:,] .*({cause})"):
        load(kind, content, file)
    assert local.instances() == []
    if settled_by:
        assert load(kind, content, file, **settled_by).report.size == size


def test_options_override_what_is_found(load):
    assert load("dictionaries", "name\nann\n", header=False).rows == [("ann", None), ("name", None)]
    assert load("dictionaries", "en,fr\ncat,chat\n", "w.csv", header=True).rows == [("cat", "chat")]
    assert load("dictionaries", "en,fr\ncat,chat\n", "w.csv", columns={"key": "FR", "value": "en"}).rows == [
        ("chat", "cat")
    ]
    assert load("dictionaries", "x:1\ny:2\nz:3\n", delimiter=":", skip=2).rows == [("z", 3)]


@pytest.mark.parametrize(
    ("content", "file", "note"),
    [
        ("en,fr\ncat,chat\n", "w.csv", "Took line 1 as data; if it is a header, use --header"),
        ("name\nann\n", "w.txt", "Took line 1 as the header; see --no-header"),
        ("Title\nkey,value\na,1\n", "w.csv", "Passed over 1 title line"),
        ("key,value,town\na,1,Rome\n", "w.csv", "Columns not used: 'town'"),
        ("café\n".encode("cp1252"), "w.txt", "Read as cp1252, in which line 1 has 'café'"),
    ],
)
def test_what_was_assumed_is_said(load, content, file, note):
    assert [each for each in load("dictionaries", content, file).report.notes if each.startswith(note)]
