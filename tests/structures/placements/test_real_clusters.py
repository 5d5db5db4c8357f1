"""Real clusters and bids. The optima with equal sizes come from OR-Tools and from exact counting."""

from collections import Counter

import pytest

import dynastruct
from tests.support.placement_inputs import ceph, table


@pytest.mark.parametrize(("tolerance", "moves", "fullest"), [(0.0, 368, 126), (0.05, 127, 132)])
def test_a_ceph_cluster_is_taken_over(local, real_data, tolerance, moves, fullest):
    (bins, items), placement = ceph(real_data), local.placements.create("p", copies=3, tolerance=tolerance)
    placement.set_bins(**bins)
    assert placement.insert(**items, max_moves=0, dry_run=True).max_utilization == 141 / 52428
    reply = placement.insert(**items)
    assert (len(reply.moved["items"]), reply.max_utilization) == (moves, fullest / 52428)
    assert reply.lower_bound == 126 / 52428
    assert tolerance or min(placement.list_bins().utilizations) == 125 / 52428
    assert placement.check().ok


@pytest.mark.parametrize(("copies", "optimum"), [(3, 48 / 357826), (8, 155 / 238551)])
def test_a_large_crush_map_is_filled(local, real_data, copies, optimum):
    disks, placement = table(real_data, "ceph-big-osds"), local.placements.create("p", copies=copies)
    placement.set_bins(disks["osd"], disks["capacity"], disks["rack"])
    assert placement.insert(range(16384)).max_utilization == optimum
    listed = placement.list_bins()
    if copies == 3:
        assert Counter(listed.loads) == {48: 780, 47: 32, 32: 319}
    else:
        racks = Counter()
        for rack, load in zip(listed.zones, listed.loads, strict=True):
            racks[rack] += load
        assert [load for rack, load in racks.items() if rack.startswith("RA")] == [16384] * 5


def test_papers_go_to_reviewers_who_bid(real_data, tmp_path):
    (tmp_path / "reviewers.csv").write_text("reviewer\n" + "".join(f"{n}\n" for n in range(1, 668)))
    report = dynastruct.place(
        tmp_path / "reviewers.csv", real_data / "placement/aamas-bids.csv", {"copies": 3}
    )
    assert (report.items, report.after, report.short) == (525, 3, 9)
    assert Counter(Counter(report.plan["to"].to_pylist()).values()) == {3: 231, 2: 432, 1: 4}


@pytest.mark.parametrize("columns", [{}, {"current": None}], ids=["as they are", "from nothing"])
def test_processes_come_within_a_hundredth_of_the_bound(real_data, columns):
    files = (real_data / f"placement/roadef-{name}.csv" for name in ("machines", "processes"))
    report = dynastruct.place(*files, columns=columns)
    assert report.lower_bound == pytest.approx(677354692 / 775833024, rel=1e-12)
    assert report.after < 1.01 * report.lower_bound
    assert report.before == (None if columns else pytest.approx(0.988587, abs=1e-6))
    assert report.moves < 100
