"""The SDK behind a loopback proxy that loses replies and closes connections."""

import contextlib
import socket
import threading

import pytest

import dynastruct
from tests.support import clients
from tests.support.server import Server


class Proxy:
    def __init__(self, port):
        self._port, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.lose = {"request": 0, "reply": 0}
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                for direction in (("request", near, far), ("reply", far, near)):
                    threading.Thread(target=self._pump, args=direction, daemon=True).start()

    def _pump(self, direction, source, target):
        with contextlib.suppress(OSError), source:
            while (data := source.recv(1 << 16)) and not self.lose[direction]:
                target.sendall(data)
            self.lose[direction] -= bool(data)
            target.shutdown(socket.SHUT_RDWR)

    def close(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


@pytest.fixture
def proxy(server):
    with contextlib.closing(Proxy(server.port)) as proxy:
        yield proxy


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("lost", ["request", "reply"])
def test_a_write_applies_once_and_gets_its_first_reply(proxy, mode, lost, tmp_path):
    """A lost request is an idle connection that closed just as it was used again."""
    with contextlib.closing(clients.connect(mode, proxy.url)) as db:
        table = db.cuckoo_tables.create("t", values="int")
        calls = [
            (lambda: table.increment(["n"], [5]).values, [5]),
            (lambda: table.delete(["n"]).deleted, [True]),
            (lambda: bool(table.backup(tmp_path / "backup")), True),
            (table.drop, None),
            (lambda: db.restore("t", tmp_path / "backup").size, 0),
        ]
        for call, expected in calls:
            proxy.lose[lost] = 2
            assert call() == expected
            assert proxy.lose[lost] == 0


def test_retries_end_with_a_clear_error(proxy):
    proxy.lose["request"] = 99
    with (
        dynastruct.connect(proxy.url, retries=2) as db,
        pytest.raises(dynastruct.Unavailable, match="no answer"),
    ):
        db.info()
    assert proxy.lose["request"] == 96


def test_batches_shrink_to_fit_a_small_body_limit(compiled, tmp_path):
    with Server("--in-memory", "--max-body", "16KiB") as server, dynastruct.connect(server.url) as db:
        table = db.dictionaries.create("d", keys="int", values="int")
        assert table.insert(range(100_000), range(100_000)).created == [True] * 100_000
        assert table.backup(tmp_path / "backup") > 50 * 16_384
        assert db.restore("copy", tmp_path / "backup").size == 100_000
        with pytest.raises(dynastruct.TooLarge, match="16384"):
            db.dictionaries.create("text")["key"] = "x" * 20_000
