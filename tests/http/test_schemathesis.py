"""Requests generated from the OpenAPI schema, valid and not, against a real server."""

import os
import subprocess
import sys

import pytest

import dynastruct
from dynastruct_core.contract.catalog import KINDS
from tests.support import effort
from tests.support.server import Server


@pytest.mark.soak
def test_no_request_gets_a_server_error_or_a_reply_outside_the_schema(compiled, tmp_path):
    # Each kind's operations reach an instance that exists, and creates and drops use another name.
    config = [
        f'[[operations]]\ninclude-path-regex = "^/v1/{kind}/.*/"\nparameters = {{ name = "{kind}" }}\n'
        for kind in KINDS
    ]
    config.append('[[operations]]\ninclude-method = "DELETE"\nparameters = { name = "0" }\n')
    config.append('[[operations]]\ninclude-path-regex = "/rename$"\nparameters = { name = "0" }\n')
    (tmp_path / "schemathesis.toml").write_text("\n".join(config))
    with Server("--data-dir", tmp_path / "data", "--max-memory", "200MB") as server:
        with dynastruct.connect(server.wait_until_ready().url) as db:
            for kind in KINDS.values():
                getattr(db, kind.name.replace("-", "_")).create(kind.name, **kind.example)
        checks = "status_code_conformance,content_type_conformance,response_schema_conformance,no_fault"
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{server.url}/openapi.json",
            "--seed",
            "1",
        ]
        command += [
            "--checks",
            checks,
            "--phases",
            effort("examples,fuzzing", "examples,coverage,fuzzing"),
            "--max-examples",
            str(effort(1, 100)),
        ]
        (tmp_path / "hooks.py").write_text(HOOKS)
        environment = {**os.environ, "SCHEMATHESIS_HOOKS": "hooks", "PYTHONPATH": str(tmp_path)}
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=effort(600, 7200)
        )
        assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
        assert "Traceback" not in server.log()
        with dynastruct.connect(server.url) as db:
            for kind in KINDS:
                assert getattr(db, kind.replace("-", "_"))[kind].check().ok


HOOKS = """
import contextlib

import schemathesis

@schemathesis.check
def no_fault(context, response, case):
    # 507 is the stated answer to a config that does not fit in memory.
    is_late = response.status_code == 504 and "Dynastruct-Timeout" in (case.headers or {})
    assert response.status_code < 500 or response.status_code == 507 or is_late, response.text

@schemathesis.hook
def before_call(context, case, kwargs):
    # A long poll would take as long as it asks for.
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        if float(case.query["wait"]) > 0.01:
            case.query["wait"] = 0.01
"""
