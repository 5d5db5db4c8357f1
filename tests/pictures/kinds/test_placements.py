from xml.etree import ElementTree

from tests.pictures.test_pictures import HOSTILE, SVG, texts


def test_each_bin_is_shown_in_its_zone(local):
    placement = local.placements.create("it", ids="str", item_ids="int")
    placement.set_bins([*"dcbae"], [1, 0, 2, 1, 1], ["west", "west", "east", "east", None])
    placement.fail(["e"])
    placement.insert(range(8))
    expected = ["e: failed", "No zone", "a: 2 / 1", "b: 4 / 2", "east", "c: drained", "d: 2 / 1", "west"]
    assert texts(placement.picture())[1:] == [*expected, "Mean: 2"]


def test_names_stay_text(local):
    placement = local.placements.create("it", ids="str")
    placement.set_bins(HOSTILE, [1e-100, 1e100, 0, 1, 1], HOSTILE)
    placement.insert(HOSTILE)
    tags = {each.tag.removeprefix(SVG) for each in ElementTree.fromstring(placement.picture()).iter()}
    assert tags <= {"svg", "title", "rect", "text", "line", "circle"}
    assert HOSTILE[0] in texts(placement.picture())


def test_a_large_placement_gets_a_small_picture_with_its_fullest_bin(local):
    placement, bins = local.placements.create("it"), range(30_000)
    placement.set_bins(bins, [1] * len(bins), [f"{at % 500}" for at in bins])
    placement.insert(range(5), choices=[[12_345]] * 5)
    assert "12345: 5 / 1" in texts(placement.picture())
    assert len(placement.picture()) < 50_000
