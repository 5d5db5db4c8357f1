"""The manual's sessions with the command run in an empty folder, and print what they say."""

import doctest
import os
import re
import shlex
import subprocess
import sys

import pytest

from tests.support.server import COMMAND
from tests.test_docs import PAGES, blocks


@pytest.mark.skipif(sys.platform == "win32", reason="the sessions are for a POSIX shell")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "shell-session")], ids=lambda page: page.name
)
def test_sessions(page, server, tmp_path):
    for command, expected in re.findall(r"(?m)^\$ (.*(?:\n> .*)*)\n([^$]*)", blocks(page, "shell-session")):
        command = f'python() {{ {shlex.quote(sys.executable)} "$@"; }}; ' + command.replace("\n> ", "\n")
        printed = subprocess.run(
            ["sh", "-c", f'dynastruct() {{ {shlex.join(COMMAND)} "$@"; }}; {command}'],
            cwd=tmp_path,
            env={**os.environ, "DYNASTRUCT_URL": server.url},
            stdout=subprocess.PIPE,
            text=True,
        ).stdout
        assert doctest.OutputChecker().check_output(expected.strip(), printed.strip(), doctest.ELLIPSIS), (
            printed
        )
