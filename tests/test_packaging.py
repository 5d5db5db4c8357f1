import re
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import yaml

from tests.support.server import Server

ROOT = Path(__file__).parents[1]


def test_the_wheel_serves_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site")
    assert {path.parent.name for path in site.glob("*/py.typed")} == {
        "dynastruct",
        "dynastruct_app",
        "dynastruct_core",
    }
    assert len(list(site.iterdir())) == 4
    code = f"import dynastruct_app.cli.main as cli; assert cli.__file__.startswith({str(site)!r}); cli.main()"
    env = {"PYTHONPATH": str(site), "DYNASTRUCT_CACHE_DIR": str(tmp_path / "cache")}
    with Server(command=(sys.executable, "-c", code), env=env) as server:
        assert httpx.get(f"{server.url}/v1/instances", timeout=60).json() == {"instances": [], "cursor": None}


def test_the_compose_file_requires_a_key_and_keeps_the_image_s_data_folder():
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["dynastruct"]
    image = dict(re.findall(r"DYNASTRUCT_(\w+)=(\S+)", (ROOT / "Dockerfile").read_text()))
    assert service["environment"]["DYNASTRUCT_API_KEY"].startswith("${DYNASTRUCT_API_KEY:?")
    assert service["volumes"] == [f"data:{image['DATA_DIR']}"]
    assert service["ports"] == [f"127.0.0.1:7450:{image['PORT']}"]


def test_the_image_s_health_check_follows_the_server(compiled):
    def probe(port):
        command = [sys.executable, "-m", "dynastruct_app.probe"]
        return subprocess.run(command, env={"DYNASTRUCT_PORT": str(port)}, capture_output=True).returncode

    with Server("--in-memory", env={"DYNASTRUCT_API_KEY": "key"}) as server:
        assert probe(server.wait_until_ready().port) == 0
        server.kill()
        assert probe(server.port) == 1
