"""Runs a Ray node as `ray start --block` does, but without its calls to addresses outside the cluster."""

import os
import site
import socket
import tempfile
from collections.abc import Sequence
from pathlib import Path
from unittest import mock

import platformdirs

from dynastruct_core.contract.errors import Unavailable
from dynastruct_core.contract.limits import MIB
from dynastruct_core.engine.cluster import connecting
from dynastruct_core.engine.local import memory

_RAY_SETTINGS = {
    # With usage reports off, the head still posts one to say so, unless it has nowhere to post it.
    "RAY_USAGE_STATS_REPORT_URL": "",
    # A node is taken for dead after five missed checks. Ray's own period and timeout are 3 and 10 seconds.
    "RAY_health_check_period_ms": "1000",
    "RAY_health_check_timeout_ms": "3000",
}
_MOST_STORE_BYTES = 2048 * MIB
"""Ray's object store holds only batches in flight. By default it would take 30% of the memory."""


def run_node(
    join: str | None, host: str | None, port: int, takes_instances: bool, more: Sequence[str]
) -> None:
    """Be the head, or join one, until a signal comes. `more` goes to `ray start`, and has the last word."""
    connecting.prepare_for_ray()
    seen_by_head = connecting.own_address_towards(join) if join else "127.0.0.1"
    address = _resolve(host) if host else seen_by_head
    flags = ["--block", "--node-ip-address", address, "--include-log-monitor", "false"]
    flags += [
        "--object-store-memory",
        str(max(min(memory.default_limit() // 6, _MOST_STORE_BYTES), 80 * MIB)),
    ]
    head = ["--head", "--port", str(port), "--include-dashboard", "false", "--no-monitor"]
    flags += ["--address", join] if join else head
    flags += [] if takes_instances else ["--num-cpus", "0"]
    for name, value in _RAY_SETTINGS.items():
        os.environ.setdefault(name, value)
    with tempfile.TemporaryDirectory(prefix="dynastruct-node-") as home:
        _move_home(Path(home))
        _start_ray(address, [*flags, *more])


def _resolve(host: str) -> str:
    try:
        return str(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)[0][4][0])
    except (OSError, UnicodeError) as error:
        raise Unavailable(f"cannot find the address of {host}: {error}") from None


def _move_home(home: Path) -> None:
    """Even with reporting off, the head asks clouds' metadata services unless its home has this file."""
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.setdefault("PYTHONUSERBASE", site.getuserbase())
    os.environ.setdefault("DYNASTRUCT_CACHE_DIR", platformdirs.user_cache_dir("dynastruct"))
    if (theirs := Path.home() / ".ray").is_dir():  # It may have the token.
        (home / ".ray").symlink_to(theirs)
    os.environ["HOME"] = str(home)


def _start_ray(address: str, flags: list[str]) -> None:
    from ray.scripts.scripts import start

    # The switch that stops Ray's search for its own address also makes `ray start` refuse to join a head.
    # So it stays off for the node's processes, and this one is given the answer instead. Patching fails
    # aloud if a later Ray has moved either name.
    with (
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", True),
        mock.patch("ray._private.services.node_ip_address_from_perspective", return_value=address),
    ):
        start.main(flags, "ray start")
