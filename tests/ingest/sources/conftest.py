import os
import socket
import sys

import pytest

from climvar.ingest.sources import download
from tests.ingest.sources.fake_providers import FakeProviders


@pytest.fixture(autouse=True)
def providers(tmp_path, monkeypatch):
    """An empty cache, and every source pointed at a loopback server. No test here can reach another host."""
    for name in list(os.environ):
        if name.startswith(("CLIMVAR_", "EARTHDATA_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    look_up = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"A test tried to reach {host}.")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    monkeypatch.setitem(sys.modules, "earthaccess", None)
    monkeypatch.setattr(download, "PAUSES_SECONDS", (0, 0))
    monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
    monkeypatch.setenv("CLIMVAR_CACHE", str(tmp_path / "cache"))
    with FakeProviders() as server:
        monkeypatch.setenv("CLIMVAR_BASE_URL", server.url)
        yield server


@pytest.fixture
def cached(tmp_path):
    """Lists the names of the files in the cache."""
    return lambda: sorted(
        path.name for path in (tmp_path / "cache").rglob("*") if path.is_file() and path.suffix != ".lock"
    )


@pytest.fixture
def own_manifest(tmp_path, monkeypatch):
    def write(text):
        (tmp_path / "manifest.yaml").write_text(text)
        monkeypatch.setenv("CLIMVAR_MANIFEST", str(tmp_path / "manifest.yaml"))

    return write
