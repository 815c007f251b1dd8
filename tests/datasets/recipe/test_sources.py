"""Downloads, against a server on this machine only."""

import hashlib
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from pypsa_zonal import InputError
from pypsa_zonal.datasets.recipe.assumptions import REGIONS, Recipe
from pypsa_zonal.datasets.recipe.sources import CACHE_VARIABLE, fetch, pinned_files

pytest.importorskip("pooch")

CONTENT = b"bus_id,voltage\n" + b"1,380\n" * 500
NAME = "grid/buses.csv"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.path.startswith("/absent"):
            self.send_error(404)
            return
        half = CONTENT[: len(CONTENT) // 2]
        self.send_response(200)
        # /short holds half the file; /broken promises all of it and hangs up half way.
        self.send_header("Content-Length", len(half if "short" in self.path else CONTENT))
        self.end_headers()
        self.wfile.write(half if self.path.startswith(("/short", "/broken")) else CONTENT)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.address = [], f"http://127.0.0.1:{running.server_port}"
        thread = threading.Thread(target=running.serve_forever, args=(0.01,))
        thread.start()
        yield running
        running.shutdown()
        thread.join()


@pytest.fixture
def nowhere():
    """The address of a port that is ours, but on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def pinned(address):
    return {NAME: (f"{address}/buses.csv", hashlib.sha256(CONTENT).hexdigest())}


def test_a_file_is_downloaded_once_and_then_needs_no_network(server, nowhere):
    assert (fetch(pinned(server.address)) / NAME).read_bytes() == CONTENT
    assert (fetch(pinned(nowhere)) / NAME).read_bytes() == CONTENT
    assert server.asked == ["/buses.csv"]


def test_a_damaged_file_in_the_cache_is_downloaded_again(server):
    file = fetch(pinned(server.address)) / NAME
    file.write_bytes(CONTENT[:100])
    fetch(pinned(server.address))
    assert file.read_bytes() == CONTENT


def test_a_mirror_replaces_the_pinned_addresses(server, nowhere):
    assert (fetch(pinned(nowhere), f"{server.address}/mirror/") / NAME).read_bytes() == CONTENT
    assert server.asked == [f"/mirror/{NAME}"]


@pytest.mark.parametrize(
    ("path", "message"), [("short", "truncated"), ("broken", "truncated"), ("absent", "404")]
)
def test_a_failed_download_is_explained_and_not_kept(server, cache, path, message):
    with pytest.raises(InputError, match=f"{message}.*--source"):
        fetch(pinned(f"{server.address}/{path}"))
    assert not [file for file in cache.rglob("*") if file.is_file()]


def test_no_network(nowhere):
    with pytest.raises(InputError, match=r"no network.*--source"):
        fetch(pinned(nowhere))


def test_without_pooch_the_extra_is_named(nowhere, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(InputError, match=r"pypsa-zonal\[data\]"):
        fetch(pinned(nowhere))


def test_a_folder_is_checked_too(tmp_path, nowhere):
    with pytest.raises(InputError, match=f"missing.*{nowhere}"):
        fetch(pinned(nowhere), tmp_path)
    (tmp_path / "grid").mkdir()
    (tmp_path / NAME).write_bytes(CONTENT[:-1])
    with pytest.raises(InputError, match="truncated"):
        fetch(pinned(nowhere), tmp_path)
    (tmp_path / NAME).write_bytes(CONTENT)
    assert fetch(pinned(nowhere), tmp_path) == tmp_path


@pytest.mark.parametrize("region", REGIONS)
def test_the_pins_are_the_published_hashes(shared, region):
    lines = (shared / "sources" / "SHA256SUMS").read_text().splitlines()
    published = {name.removeprefix("./"): sha256 for sha256, name in map(str.split, lines)}
    pins = {name: pin[1] for name, pin in pinned_files(Recipe.read(region, 2016)).items()}
    assert len(pins) >= 9
    assert pins.items() <= published.items()
