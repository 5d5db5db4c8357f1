"""The commands that talk to a server. Most run in this process, which saves starting Python for each."""

import gzip
import inspect
import json
import os
import signal
import socket
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import dynastruct
from dynastruct_app.cli.main import cli
from dynastruct_core.contract.catalog import KINDS
from tests.support.server import COMMAND, Server


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DYNASTRUCT_URL", server.url)

    def run(line, *more, exits=0, stdin=None):
        """Returns standard output, or for a failure, standard error."""
        result = CliRunner(
            **({"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {})
        ).invoke(cli, [*line.split(), *more], input=stdin, catch_exceptions=False)
        assert result.exit_code == exits, result.output
        return result.stdout if exits in (0, 7) else result.stderr

    return run


def test_from_a_file_to_a_picture_and_back_to_a_file(run, tmp_path):
    (tmp_path / "roads.txt").write_text("a b\nb c\nc a\n")
    assert run("load forests roads roads.txt") == (
        'Created forests/roads with {"ids": "str"}: 3 rows read, 2 applied, '
        "1 passed over (would close a cycle: 1); size 2\n"
    )
    header, row = (line.split() for line in run("list").splitlines())
    assert (header, row[:3]) == (["NAME", "KIND", "SIZE", "MEMORY"], ["roads", "forests", "2"])
    assert ["strategy", "dancing-walk"] in [line.split() for line in run("info roads").splitlines()]
    assert run("check roads") == "roads: every invariant holds\n"
    assert run("picture roads roads.svg") == "Drew roads in roads.svg\n"
    assert ElementTree.parse(tmp_path / "roads.svg").getroot().tag.endswith("svg")
    assert run("picture roads -") == (tmp_path / "roads.svg").read_text()
    assert run("export roads roads.jsonl") == "Wrote 2 rows of forests/roads to roads.jsonl as jsonl\n"
    assert run("drop roads") == "Dropped roads\n"
    assert run("list").startswith("There are no instances")


def test_every_command_can_print_json(run):
    def ask(line, **more):
        return json.loads(run(line, "--json", **more))

    loaded = ask("load sets s -", stdin=gzip.compress(b"3\n1\n3\n"))
    assert (loaded["read"], loaded["applied"], loaded["passed_over"]) == (3, 2, {"already there": 1})
    assert ask("list")["instances"] == [ask("info s")]
    assert ask("check s") == {"ok": True, "problems": []}
    assert ask("export s s.csv")["rows"] == 2
    assert ask("backup s s.backup")["bytes"] == os.path.getsize("s.backup")
    assert ask("restore t s.backup")["size"] == 2
    assert ask("drop t") == {"name": "t", "dropped": True}
    placed = ask("allocate -", stdin="item,choice1,choice2\nj,a,b\nk,a,\n")
    assert (placed["items"], placed["bins"], placed["max_load"]) == (["j", "k"], ["b", "a"], 1)
    failure = ask("load sets s -", stdin="1\nx\n", exits=1)
    assert (failure["code"], failure["line"]) == ("invalid", 2)


def test_the_flags_reach_the_reader_and_the_writer(run):
    content = 'skipped\nx:y\n"7:=é\n'.encode("cp850")
    flags = "--skip 1 --header --delimiter : --no-quotes --encoding cp850 --column key=y --column value=1"
    run(f"load dictionaries d - --format csv {flags}", "--config", '{"seed": 1}', stdin=content)
    assert run("export d - --spreadsheet-safe") == 'key:escaped,value\n\'=é,"""7"\n'
    assert run("export d - --format jsonl") == '{"key":"=é","value":"\\"7"}\n'


def test_allocate_shows_a_few_items_and_writes_them_all(run):
    ring = "".join(f"{node} {(node + 1) % 30}\n" for node in range(30))
    shown = run("allocate -", stdin=ring).splitlines()
    assert shown[21] == "and 10 more; --output FILE writes them all"
    assert shown[-1].startswith("30 rows read, 30 applied, 0 passed over; max load 1 (optimal)")
    assert len(run("allocate - --method selfless -o -", stdin=ring).splitlines()) == 31


def test_users_text_cannot_command_the_terminal(run):
    shown = run("allocate -", stdin="item,choice\n[bold]j,\x1b[2Ja\n")
    assert "\x1b" not in shown
    assert ["[bold]j", r"\x1b[2Ja"] in [line.split() for line in shown.splitlines()]


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("load sets s missing.txt", 1, "missing.txt: No such file"),
        ("load sets s .", 1, "Is a directory"),
        ("load set s -", 1, "did you mean sets"),
        ("load sets a/b -", 1, "not a valid name"),
        ('load sets s - --config {"ids":"str"}', 1, "sets have no field 'ids'"),
        ("load sets s - --column weight=2", 1, "--column takes key, value"),
        ("load sets s - --encoding nothing", 1, "there is no encoding"),
        ("load sets s - --format nothing", 1, "there is no format"),
        ("allocate - --method best", 1, "method: "),
        ("list --url localhost", 1, "must look like"),
        ("load sets s - --config ids", 2, "expected a JSON object"),
        ("load sets s - --column key", 2, "FIELD=COLUMN"),
        ("picture s s.png", 2, "SVG"),
        *((line, 3, "no instance named s; `dynastruct list`") for line in ("info s", "drop s", "export s -")),
    ],
)
def test_a_failure_names_its_cause(run, line, code, cause):
    printed = run(line, exits=code, stdin="1\n")
    assert cause in printed
    assert code == 2 or printed.count("\n") == 1


def test_exit_codes_for_the_servers_state(run, monkeypatch):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert "dynastruct serve" in run(f"list --url http://127.0.0.1:{reserved.getsockname()[1]}", exits=4)
    with Server("--in-memory", "--max-memory", "1KiB", env={"DYNASTRUCT_API_KEY": "secret"}) as locked:
        assert "DYNASTRUCT_API_KEY" in run(f"list --url {locked.url}", exits=5)
        monkeypatch.setenv("DYNASTRUCT_API_KEY", "secret")
        assert "memory" in run(f"load sets s - --url {locked.url}", stdin="1\n", exits=6)
        assert run(f"list --json --url {locked.url}") == '{"instances": []}\n'


def test_a_broken_invariant_has_an_exit_code_of_its_own(run, monkeypatch):
    def broken(_):
        return dynastruct.CheckReport(ok=False, problems=["a key is lost"])

    run("load sets s -", stdin="1\n")
    monkeypatch.setattr(dynastruct.OrderedSet, "check", broken)
    assert run("check s", exits=7) == "s: a key is lost\n"


def test_the_demo_has_every_kind_and_leaves_what_is_there(run, server):
    assert f"The console is at {server.url}/\n" in run("demo")
    with dynastruct.connect(server.url) as db:
        infos = db.instances()
        assert sorted(info.kind for info in infos) == sorted(KINDS)
        assert all(info.size and db.find(info.name).check().ok for info in infos)
        assert db.routers["demo-router"].info().stats["parked"] == 0
        db.sets["demo-set"].clear()
        db.drop("demo-tree")
        assert len(json.loads(run("demo --json"))["kept"]) == len(KINDS) - 1
        assert [info.size for info in db.instances()] == [info.size * (info.kind != "sets") for info in infos]


@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        ("--help", {"numpy", "pyarrow", "pydantic", "httpx"}),
        ("list", {"numba", "fastapi", "pandas", "pyarrow.parquet"}),
    ],
)
def test_a_command_imports_only_what_it_needs(server, arguments, heavy):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], arguments]
    done = subprocess.run(
        command, env={**os.environ, "DYNASTRUCT_URL": server.url}, capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, imported & {"typer", *heavy}) == (0, {"typer"})


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_ctrl_c_no_traceback(run):
    screen, terminal = os.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, "load", "sets", "s", "-"],
        stdin=subprocess.PIPE,
        stderr=terminal,
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        process.stdin.write(b"1\n" * 100)
        process.stdin.flush()
        shown = b""
        while b"reading" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"dynastruct: interrupted" not in shown:
            shown += os.read(screen, 4096)
        assert process.wait(60) == 130
    os.close(screen)
    assert b"Traceback" not in shown
    assert run("list --json") == '{"instances": []}\n'


def test_a_reader_that_stops_early_causes_no_noise(run):
    run("load sets s -", stdin="\n".join(map(str, range(100_000))))
    with subprocess.Popen(
        [*COMMAND, "export", "s", "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"key\n"
        process.stdout.close()
        assert process.stderr.read() == b""


def test_place_needs_no_server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DYNASTRUCT_URL", "no server")
    (tmp_path / "bins.csv").write_text("bin,capacity\nold,0\nsmall,1\nlarge,2\n")
    items = "item,bin\n1,old\n2,small\n3,large\n"
    result = CliRunner(
        **({"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {})
    ).invoke(cli, ["place", "bins.csv", "-"], input=items)
    assert (result.exit_code, result.stdout) == (0, "item,from,to\n1,old,large\n")
    assert "Max utilization after:   1 (1.0000 x mean)" in result.stderr.splitlines()
    result = CliRunner(
        **({"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {})
    ).invoke(cli, ["place", "bins.csv", "-", "-o", "plan.csv", "--json"], input=items)
    assert (
        json.loads(result.stdout).items() >= {"moves": 1, "before": 1, "after": 1, "lower_bound": 1}.items()
    )
    assert (tmp_path / "plan.csv").read_text() == "item,from,to\n1,old,large\n"
