import asyncio
import subprocess
import sys
from collections.abc import MutableMapping

import pytest

import dynastruct


def test_importing_the_sdk_loads_nothing_that_a_small_call_can_do_without():
    late = {"pyarrow.compute", "numba", "fastapi", "httpx", "pandas", "networkx", "scipy"}
    code = f"import sys, dynastruct; dynastruct.connect(); print({late} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("kind", ["cuckoo_tables", "dictionaries"])
def test_maps_are_mutable_mappings(local, kind):
    ages = getattr(local, kind).create("ages", values="int")
    assert isinstance(ages, MutableMapping)
    ages["cy"] = 5
    ages.update({"ann": 31}, bo=47)
    assert (len(ages), ages["bo"], ages.get("di"), "ann" in ages, "di" in ages) == (3, 47, None, True, False)
    assert (ages.setdefault("di", 1), ages.pop("cy"), sorted(ages.values())) == (1, 5, [1, 31, 47])
    assert ages == {"ann": 31, "bo": 47, "di": 1}
    with pytest.raises(KeyError):
        del ages["cy"]
    ages.drop()
    with pytest.raises(dynastruct.NotFound):
        ages.get("ann")
    assert "ages" not in getattr(local, kind)


def test_a_reply_names_its_columns_when_asked_for_another(local):
    with pytest.raises(AttributeError, match="status, flips"):
        _ = local.forests.create("f").insert([]).flops


def test_asyncio_calls_run_together(server):
    async def main():
        async with dynastruct.connect_async(server.url) as db:
            await db.cuckoo_tables.create("counts", values="int")
            replies = await asyncio.gather(
                *[db.cuckoo_tables["counts"].increment(["n"], [1]) for _ in range(50)]
            )
            return sorted(reply.values[0] for reply in replies)

    assert asyncio.run(main()) == list(range(1, 51))


def test_the_blocking_api_works_inside_a_running_event_loop(server):
    async def as_in_a_notebook():
        with dynastruct.connect(server.url) as db:
            return db.forests.create("f").insert([(1, 2)]).status

    assert asyncio.run(as_in_a_notebook()) == ["inserted"]


def test_the_url_comes_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("DYNASTRUCT_URL", server.url)
    with dynastruct.connect() as db:
        assert db.info().version == dynastruct.__version__
    with pytest.raises(dynastruct.Unavailable, match="closed"):
        db.info()
    with pytest.raises(dynastruct.Invalid, match="must look like"):
        dynastruct.connect("localhost:7450")
