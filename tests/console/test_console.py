"""The console, used as a person would use it."""

import contextlib
import json

import pytest
from playwright.sync_api import expect

import dynastruct
from dynastruct_core.contract.catalog import KINDS
from tests.support.browser import chromium
from tests.support.server import Server

expect.set_options(timeout=30_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextlib.contextmanager
def visit(browser, url):
    """A page that must throw nothing, open no alert and fetch nothing from elsewhere."""
    faults = []
    with contextlib.closing(browser.new_context()) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        page.goto(url)
        yield page
    assert faults == []


@pytest.fixture
def page(browser, server):
    with visit(browser, server.url) as page:
        yield page


@pytest.fixture
def remote(server):
    with dynastruct.connect(server.url) as db:
        yield db


def choose(page, name):
    page.get_by_role("link", name=name, exact=True).click()
    expect(page.locator("#picture svg > title")).to_have_text(name)


def create(page, kind, name):
    page.get_by_role("button", name="New").click()
    page.locator("#kind").select_option(kind)
    page.get_by_label("Name").fill(name)
    page.get_by_role("button", name="Create").click()


def run(page, operation, body=None):
    page.locator("#operation").select_option(operation)
    if body is not None:
        page.locator("#body").fill(json.dumps(body))
    page.get_by_role("button", name="Run").click()


def test_each_kind_can_be_created_filled_and_checked(page, remote):
    for kind in KINDS:
        create(page, kind, f"my-{kind}")
        expect(page.locator("#picture svg > title")).to_have_text(f"my-{kind}")
        run(page, "insert")
        expect(page.locator("#reply")).to_contain_text("{")
        page.get_by_role("button", name="Check invariants").click()
        expect(page.locator("#verdict")).to_have_text("Every invariant holds.")
    for info in remote.instances():
        assert info.size > 0
        row = page.locator("#instances tr", has=page.get_by_role("link", name=info.name, exact=True))
        expect(row.locator("td").nth(1)).to_have_text(str(info.size))
    assert len(remote.instances()) == len(KINDS)


def test_figures_stand_beside_their_bounds(page, remote):
    forest = remote.forests.create("net")
    forest.insert([(n, n // 2) for n in range(1, 2000)])
    choose(page, "net")
    stats, figures = forest.info().stats, page.locator("#figures")
    expect(figures).to_contain_text("Size1,999")
    expect(figures).to_contain_text(f"Max flips{stats['max_flips']} of at most {stats['flip_bound']}")
    expect(figures).to_contain_text(f"Max out degree{stats['max_out_degree']} of at most 3")


def test_a_click_fails_a_vertex_and_the_paths_move(page, remote):
    router = remote.routers.create("cube", k=6, d=2, seed=1)
    paths = router.insert(range(12), [(n, 24 + n) for n in range(12)]).paths
    relay = next(path[1] for path in paths if len(path) > 2)
    choose(page, "cube")
    links = page.locator("#picture line > title").all_text_contents()
    vertex = page.locator(f"[data-vertex='{relay}']")
    vertex.click()
    expect(vertex).to_have_attribute("data-status", "failed")
    moved = sum(relay in path[1:-1] for path in paths)
    expect(page.locator("#hint")).to_contain_text(f"Demands moved: {moved}, parked: 1.")
    assert not any(relay in path for path in router.query(range(12)).paths if path)
    assert page.locator("#picture line > title").all_text_contents() != links
    vertex.press("Enter")
    expect(vertex).to_have_attribute("data-status", "active")


def test_a_click_fails_a_link_and_names_the_demands_that_moved(page, remote):
    router = remote.routers.create(
        "net", network=[(1, 2), (2, 3), (3, 1)], routing="traffic", demand_ids="str"
    )
    router.insert(["mail"], [(1, 2)], [0.5])
    choose(page, "net")
    link = page.locator("[data-edge='[1, 2]']")
    link.dispatch_event("click")
    expect(link).to_have_attribute("data-status", "failed")
    expect(page.locator("#hint")).to_contain_text(
        "Demands moved: 1, parked: 0. Vertices pruned: 0. Moved: mail."
    )
    assert router.query(["mail"]).paths == [[1, 3, 2]]


def test_users_text_stays_text_and_large_ids_stay_whole(page, remote):
    for name, ids, ring in (("named", "str", [MARKUP, '"]}', "c"]), ("numbered", "int", [2**63 - 1, 1, 2])):
        router = remote.routers.create(
            name, ids=ids, network=list(zip(ring, ring[1:] + ring[:1], strict=True))
        )
        choose(page, name)
        run(page, "neighbors", {"vertices": ring[2:]})
        expect(page.locator("#reply")).to_contain_text(str(ring[0]))
        for number in range(3):
            page.locator("[data-vertex]").nth(number).click()
            expect(page.locator("[data-status='failed']")).to_have_count(number + 1)
        assert router.status(ring).status == ["failed"] * 3
    run(page, "status", {MARKUP: []})
    expect(page.locator("#reply")).to_contain_text(f"unknown column '{MARKUP}'")
    expect(page.locator("img")).to_have_count(0)


def test_a_refusal_is_shown_with_its_cause(page):
    create(page, "forests", "no spaces")
    expect(page.locator("#create-problem")).to_contain_text("name")
    page.get_by_role("button", name="Cancel").click()
    page.evaluate("location.hash = 'absent'")
    expect(page.locator("#problem")).to_have_text("there is no instance named absent")


def test_the_key_is_asked_for_until_it_is_right(browser, compiled):
    with Server("--in-memory", env={"DYNASTRUCT_API_KEY": "sesame"}) as server:
        with dynastruct.connect(server.url, api_key="sesame") as db:
            db.forests.create("private")
        with visit(browser, server.url) as page:
            page.get_by_label("API key").fill("wrong")
            page.get_by_role("button", name="Unlock").click()
            expect(page.get_by_text("That key was refused.")).to_be_visible()
            expect(page.locator("#instances tr")).to_have_count(0)
            page.get_by_label("API key").fill("sesame")
            page.get_by_role("button", name="Unlock").click()
            choose(page, "private")


def test_the_api_page_needs_nothing_from_outside(page):
    page.get_by_role("link", name="API", exact=True).click()
    expect(page.get_by_text("/v1/forests/{name}/insert").first).to_be_visible()
