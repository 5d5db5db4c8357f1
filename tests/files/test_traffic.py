"""Networks with capacities, and their demands."""

import io

import pytest

import dynastruct
from tests.files.samples import REPETITA, SNDLIB

TRAFFIC = {"routing": "traffic"}
GML = """graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] edge [ source 1 target 2 LinkSpeedRaw 4 ]
edge [ source 2 target 1 LinkSpeedRaw 6 ] edge [ source 2 target 3 ] ]"""


def links(db):
    reply = db.routers["r"].links()
    return {
        tuple(sorted(edge)): numbers
        for edge, *numbers in zip(reply.edges, reply.capacities, reply.costs, strict=True)
    }


def demands(db):
    return sorted((*pair, volume) for _, pair, _, volume in db.routers["r"].scan())


@pytest.mark.parametrize(
    ("file", "content", "config", "expected"),
    [
        ("l.csv", "from,to,metric,bandwidth\n1,2,3,10\n2,1,3,10\n2,3,1,4\n", TRAFFIC, [10, 3]),
        ("l.gml", GML, TRAFFIC, [10, 1]),
        ("l.graph", REPETITA, None, [10, 3]),
        ("l.txt", SNDLIB, None, [10, 3]),
    ],
)
def test_links_with_their_numbers(load, local, file, content, config, expected):
    load("routers", content, file, config, into="r")
    assert links(local) == {(1, 2): expected, (2, 3): [4, 1]}
    assert demands(local) == [(1, 3, 2.5)] * (content == SNDLIB)


@pytest.mark.parametrize(
    "content",
    [
        "demand,source,target,volume\nx,1,3,2.5\ny,3,2,1\n",
        "source,target,volume\n1,3,2.5\n3,2,1\n",
        ",1,2,3\n1,0,0,2.5\n2,,,\n3,0,1,0\n",
        "DEMANDS 2\nlabel src dest bw\ndemand_0 1 3 2.5\ndemand_1 3 2 1\n",
    ],
)
def test_demands_load_again_in_their_own_place(load, local, content):
    load("routers", REPETITA, into="r")
    for _ in range(2):
        load("routers", content, into="r")
        assert demands(local) == [(1, 3, 2.5), (3, 2, 1)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("source,target,capacity\n1,2,5\n2,3,0\n", "line 3: a capacity is positive"),
        ("source,target,volume\n1,2,5\n2,9,1\n", "line 3: the network has no node 9"),
        ("source,target,demand\n1,2,5\n2,3,1\n", "--column volume=demand.*--column volume=none"),
        (SNDLIB[:-3], "cut short"),
    ],
)
def test_a_wrong_file_changes_nothing(load, local, content, cause):
    load("routers", REPETITA, into="r")
    revision = local.routers["r"].info().revision
    with pytest.raises(dynastruct.InvalidFile, match=cause):
        load("routers", content, into="r")
    assert local.routers["r"].info().revision == revision


def test_another_mode_says_that_it_has_no_use_for_capacities(load):
    loaded = load("routers", "source,target,capacity\n1,2,5\n", "l.csv")
    assert (loaded.config["routing"], "'capacity'" in loaded.report.notes[0]) == ("shortest", True)


def test_two_tables_hold_a_whole_router(load, local):
    load("routers", SNDLIB, into="r")
    local.routers["r"].fail([3])
    local.routers["r"].fail(edges=[(1, 2)])
    before, files = (
        (local.routers["r"].links().to_arrow().to_pylist(), demands(local)),
        [io.BytesIO(), io.BytesIO()],
    )
    local.export("r", files[0], links=True)
    notes = local.export("r", files[1]).notes
    assert ("routing" in notes[0], "--links" in notes[1]) == (True, True)
    local.drop("r")
    for file in files:
        load("routers", file.getvalue(), "t.csv", {"routing": "traffic", "demand_ids": "str"}, into="r")
    reply = local.routers["r"].links()
    assert ((reply.to_arrow().to_pylist(), demands(local)), reply.failed_vertices) == (before, [3])
