"""Whole backups, and the operator's commands."""

import json
import subprocess

import pytest

import dynastruct
from dynastruct import _backups
from tests.support.server import COMMAND, run_command
from tests.support.workloads import WORKLOADS


def test_all_instances_come_back_in_every_mode(db, local, tmp_path):
    kinds = {kind: WORKLOADS[kind] for kind in ("sets", "dictionaries")}
    expected = {kind: each.answers(each.run(each.create(db, kind), 1, 5)) for kind, each in kinds.items()}
    for _ in range(2):
        assert [each.name for each in db.backup_all(tmp_path).instances] == sorted(kinds)
    assert len(list(tmp_path.iterdir())) == 3
    db.drop("dictionaries")
    with pytest.raises(dynastruct.Conflict, match=r"nothing was restored: sets$"):
        db.restore_all(tmp_path)
    db.drop("sets")
    db.restore_all(tmp_path)
    assert {kind: each.answers(each.collection(db)[kind]) for kind, each in kinds.items()} == expected


def test_a_backup_that_was_cut_short_is_known_and_spoils_no_earlier_one(local, tmp_path, monkeypatch):
    for name in "ab":
        local.sets.create(name).add(1)
    local.backup_all(tmp_path / "earlier")
    save = _backups.save

    async def failing(transport, kind, name, file):
        return await save(transport, kind, name, file) if name == "a" else 1 / 0

    monkeypatch.setattr(_backups, "save", failing)
    local.sets["a"].add(2)
    for folder in ("earlier", "new"):
        with pytest.raises(ZeroDivisionError):
            local.backup_all(tmp_path / folder)
    with dynastruct.open() as db:
        with pytest.raises(dynastruct.Invalid, match="cut short"):
            db.restore_all(tmp_path / "new")
        assert [info.size for info in db.restore_all(tmp_path / "earlier")] == [1, 1]
    (second,) = (tmp_path / "earlier").glob("b.*")
    second.write_bytes(second.read_bytes()[:-1])
    with dynastruct.open() as db:
        with pytest.raises(dynastruct.Invalid, match="backup of b, is missing or has changed"):
            db.restore_all(tmp_path / "earlier")
        assert db.instances() == []


def test_backup_rename_watch_and_restore_from_a_shell(server, tmp_path):
    with dynastruct.connect(server.url) as db:
        db.sets.create("s").add(1)
        assert "Saved 1 instances" in run_command("backup", "--all", tmp_path, "--url", server.url).stdout
        assert run_command("rename", "s", "t", "--url", server.url).stdout == "Renamed s to t\n"
        with subprocess.Popen(
            [*COMMAND, "watch", "t", "--url", server.url], stdout=subprocess.PIPE
        ) as watching:
            try:
                assert json.loads(watching.stdout.readline())["put"] == {"keys": [1]}
                revision = db.sets["t"].delete([1]).revision
                change = {
                    "revision": revision,
                    "cleared": False,
                    "put": {"keys": []},
                    "deleted": {"keys": [1]},
                }
                assert json.loads(watching.stdout.readline()) == change
            finally:
                watching.kill()
        assert run_command("restore", "--all", tmp_path, "--url", server.url).returncode == 0
        assert list(db.sets["s"]) == [1]


def test_verify_and_salvage_from_a_shell(tmp_path, local):
    with dynastruct.open(folder := tmp_path / "data") as db:
        numbers = db.sets.create("s")
        for key in (1111111, 2222222, 3333333):
            numbers.add(key)
    assert run_command("verify", folder).returncode == 0
    (file,) = folder.glob("*.sqlite")
    file.write_bytes(file.read_bytes().replace(b"[3333333]", b"[3333334]"))
    verified = run_command("verify", folder)
    assert (verified.returncode, "fails its checksum" in verified.stdout) == (7, True)
    assert (
        "size 2; every write after revision" in run_command("salvage", folder, "s", tmp_path / "saved").stdout
    )
    local.restore("s", tmp_path / "saved")
    assert list(local.sets["s"]) == [1111111, 2222222]
