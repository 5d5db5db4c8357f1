"""A real server process on a free loopback port."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

COMMAND = (sys.executable, "-m", "dynastruct_app")


def run_command(*arguments, env=None):
    full = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        full, env={**os.environ, **(env or {})}, capture_output=True, text=True, timeout=120
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result


class Server:
    def __init__(self, *flags, env=None, port=0, command=COMMAND, **popen):
        self._scratch = tempfile.TemporaryDirectory()
        self._log = Path(self._scratch.name, "log")
        arguments = [*map(str, [*command, "serve", "--port", port, *flags])]
        with self._log.open("wb") as log:
            environment = {**os.environ, **(env or {})}
            self.process = subprocess.Popen(
                arguments, env=environment, stdout=log, stderr=log, cwd=self._scratch.name, **popen
            )
        try:
            self.url = wait_until(self._address)
        except BaseException:
            self.kill()
            raise
        self.port = int(self.url.rpartition(":")[2])

    def _address(self):
        assert self.process.poll() is None, self.log()
        found = re.search(r'Listening on ([^\s"]+)["\n]', self.log())
        return found and found[1]

    def log(self):
        return self._log.read_text()

    def wait_until_ready(self):
        with httpx.Client(timeout=60, verify=False) as client:  # Loading certificates is slow.
            wait_until(lambda: client.get(f"{self.url}/readyz").status_code == 200, 600)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(90)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._scratch.cleanup()
