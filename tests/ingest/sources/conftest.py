import os
import socket
import time
from types import SimpleNamespace

import pytest

from climvar.ingest.sources import connection, earthdata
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
    monkeypatch.setattr(connection, "PAUSES_SECONDS", (0, 0))
    monkeypatch.setenv("NETRC", str(tmp_path / "no-netrc"))
    monkeypatch.setenv("CLIMVAR_CACHE", str(tmp_path / "cache"))
    with FakeProviders() as server:
        monkeypatch.setenv("CLIMVAR_BASE_URL", server.url)
        monkeypatch.setattr(earthdata, "TOKEN_URL", f"{server.url}/api/users/find_or_create_token")
        yield server


@pytest.fixture
def cached(tmp_path):
    """Lists the names of the files in the cache."""
    return lambda: sorted(
        path.name for path in (tmp_path / "cache").rglob("*") if path.is_file() and path.suffix != ".lock"
    )


@pytest.fixture
def pauses(monkeypatch):
    """The waits between attempts, which are listed and not waited."""
    waits = []
    monkeypatch.setattr(connection, "time", SimpleNamespace(sleep=waits.append, time=time.time))
    return waits


@pytest.fixture
def own_manifest(tmp_path, monkeypatch):
    def write(text):
        (tmp_path / "manifest.yaml").write_text(text)
        monkeypatch.setenv("CLIMVAR_MANIFEST", str(tmp_path / "manifest.yaml"))

    return write
