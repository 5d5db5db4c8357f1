import json
import shutil

import pytest

import dynastruct
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.stored import backup_format
from dynastruct_core.contract.stored.entries import FORMAT
from tests.samples import FOLDER, content_of
from tests.support.workloads import ALL_WORKLOADS


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_stored_folders_and_backups_open_whole(tmp_path, version):
    samples = FOLDER / f"format-{version}"
    expected = {path.stem: json.loads(path.read_text()) for path in samples.glob("*.json")}
    assert all(content["rows"] for content in expected.values())
    assert version < FORMAT or {content["kind"] for content in expected.values()} == set(KINDS)
    with dynastruct.open(shutil.copytree(samples / "data", tmp_path / "data")) as db:
        assert {info.name: content_of(db, info) for info in db.instances()} == expected
        for name, content in expected.items():
            assert content_of(db, db.restore(f"copy-{name}", samples / f"{name}.dynastruct")) == content


def header_of(backup):
    return json.loads(next(backup_format.read([backup.read_bytes()])).body)


@pytest.mark.parametrize("name", ALL_WORKLOADS)
def test_a_backup_is_in_the_first_format_that_can_hold_it(local, tmp_path, name):
    workload, old = ALL_WORKLOADS[name], FOLDER / f"format-1/{name}.dynastruct"
    workload.run(workload.create(local), 1, 10).backup(new := tmp_path / "backup")
    assert header_of(new)["format"] == (1 if old.exists() else FORMAT)
    if old.exists():
        assert header_of(new)["config"].keys().isdisjoint({"expiring", "components", "max_stretch"})
