"""Names all that a new kind still lacks, once it is in the catalog."""

import json
from pathlib import Path

import pytest

import dynastruct
from dynastruct._files.kinds import ADAPTERS
from dynastruct_app.cli import demo
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.stored.entries import FORMAT

ROOT = Path(__file__).parents[2]


def has_exported_handles(name):
    collections = [getattr(db, name, None) for db in (dynastruct.connect(), dynastruct.connect_async())]
    return all(each and each._handle.__name__ in dynastruct.__all__ for each in collections)


def has_sample(kind):
    samples = (ROOT / f"tests/samples/format-{FORMAT}").glob("*.json")
    return any(json.loads(path.read_text())["kind"] == kind.name for path in samples)


@pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))
def test_a_kind_has_all_its_parts(kind):
    name = kind.module_name
    files = {
        "a structure": f"core/dynastruct_core/structures/{name}/structure.py",
        "a workload": f"tests/support/kinds/{name}.py",
        "a page": f"docs/**/{kind.name}.md",
    }
    parts = {f"{part}, as {path}": any(ROOT.glob(path)) for part, path in files.items()} | {
        "handles in dynastruct/_handles, listed in _database.py and exported": has_exported_handles(name),
        "a file layout, in dynastruct/_files/kinds": kind.name in ADAPTERS,
        "a demo, in dynastruct_app/cli/demo.py": any(each.collection == name for each in demo._EXAMPLES),
        "a stored sample, from `python -m tests.samples`": has_sample(kind),
    }
    lacking = [part for part, is_there in parts.items() if not is_there]
    assert not lacking, f"{kind.name} still need " + "; ".join(lacking)
