"""Files and folders as people name them."""

import os
import threading

import pytest

import dynastruct


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for folder in ("home", "here"):
        (tmp_path / folder).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "here")
    with dynastruct.open("~/data") as db:
        db.sets.create("s").add(5)
        db.backup("s", "~/backup")
        db.export("s", "~/s.csv")
        assert db.restore("t", "~/backup").size == db.load("sets", "u", "~/s.csv").size == 1
    with pytest.raises(dynastruct.Invalid, match="~no-such-user"):
        dynastruct.open("~no-such-user/data")
    assert (sorted(os.listdir(tmp_path / "home")), os.listdir()) == (["backup", "data", "s.csv"], [])


def test_a_link_stays_a_link(local, tmp_path):
    local.sets.create("s").add(5)
    for save, name in ((local.backup, "backup"), (local.export, "s.csv")):
        (target := tmp_path / f"real-{name}").write_text("old")
        (link := tmp_path / name).symlink_to(target)
        save("s", link)
        assert link.is_symlink()
        assert target.read_bytes() != b"old"


def test_a_backup_comes_from_a_pipe_but_does_not_replace_one(db, tmp_path):
    db.sets.create("s").insert([5])
    db.backup("s", tmp_path / "backup")
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[(tmp_path / "backup").read_bytes()], daemon=True).start()
    assert db.restore("t", pipe).size == 1
    with pytest.raises(dynastruct.Invalid, match="not a regular file"):
        db.backup("s", pipe)
