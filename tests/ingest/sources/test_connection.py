"""Waiting as the server asks, and naming what is really wrong with the connection."""

import socket
import ssl
import subprocess
import time
from email.utils import formatdate
from shutil import which

import pytest
import requests

from climvar import InputError
from climvar.ingest.sources import Request, fetch
from tests.ingest.sources.fake_providers import FakeProviders, global_mean

GAS = Request("noaa_co2_global")
NOON = "Mon, 02 Mar 2026 12:00:00 GMT"


@pytest.mark.parametrize(
    ("asked", "seconds"),
    [
        ("7", 7),
        ("Mon, 02 Mar 2026 12:00:30 GMT", 30),
        ("Monday, 02-Mar-26 12:00:30 GMT", 30),
        ("Mon Mar  2 12:00:30 2026", 30),
        ("Mon, 02 Mar 2026 11:00:00 GMT", 0),
        ("Tue, 03 Mar 2026 12:00:00 GMT", 120),
        ("soon", 0),
    ],
)
def test_retry_after_is_obeyed_by_the_servers_clock(providers, pauses, asked, seconds):
    providers.fail("/", lambda handler: handler.answer(503, {"Retry-After": asked, "Date": NOON}), times=1)
    fetch(GAS, None)
    assert pauses == [seconds]


def test_retry_after_is_read_by_our_clock_if_the_server_shows_none(providers, pauses):
    asked = {"Retry-After": formatdate(time.time() + 100, usegmt=True)}
    providers.fail("/", lambda handler: handler.answer(429, asked), times=1)
    fetch(GAS, None)
    assert 0 < pauses[0] <= 100


@pytest.fixture
def secure(tmp_path, monkeypatch):
    """The providers behind HTTPS. Gives the path of their certificate, which is signed by itself."""
    if not which("openssl"):
        pytest.skip("needs openssl")
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    options = "-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", "req", *options.split(), *names], check=True, capture_output=True)
    context, server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), FakeProviders()
    context.load_cert_chain(certificate, key)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("CLIMVAR_BASE_URL", server.url.replace("http", "https"))
    with server:
        yield certificate


def test_an_unknown_authority_is_named_and_the_remedy_works(secure, monkeypatch):
    with pytest.raises(InputError, match=r"could not be verified.*certifi's.*REQUESTS_CA_BUNDLE"):
        fetch(GAS, None)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(secure))
    assert fetch(GAS, None)[0].read_bytes() == global_mean("co2")


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
@pytest.mark.parametrize(
    "content", [None, "", "words", "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"]
)
def test_a_bad_bundle_is_named(secure, tmp_path, monkeypatch, pauses, variable, content):
    if content is not None:
        (tmp_path / "ours.pem").write_text(content)
    monkeypatch.setenv(variable, str(tmp_path / "ours.pem"))
    with pytest.raises(InputError, match=rf"{variable} \(.*ours\.pem\) is missing, unreadable or holds no"):
        fetch(GAS, None)
    assert pauses == []


@pytest.fixture
def closed_port():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        yield unanswered.getsockname()[1]


def test_a_socks_proxy_without_its_package_is_named(monkeypatch, pauses, closed_port):
    if isinstance(requests.adapters.SOCKSProxyManager, type):
        pytest.skip("PySocks is installed")
    monkeypatch.setenv("ALL_PROXY", f"socks5://127.0.0.1:{closed_port}")
    with pytest.raises(InputError, match=r"SOCKS.*pip install pysocks"):
        fetch(GAS, None)
    assert pauses == []


@pytest.mark.parametrize("scheme", ["http", "htp"])
def test_a_bad_proxy_is_named_without_its_password(monkeypatch, closed_port, scheme):
    monkeypatch.setenv("HTTP_PROXY", f"{scheme}://me:hush@127.0.0.1:{closed_port}")
    with pytest.raises(InputError, match=rf"through the proxy 127\.0\.0\.1:{closed_port}\. Check") as error:
        fetch(GAS, None)
    assert "hush" not in str(error.value)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_proxy_that_wants_a_login_is_named(providers, monkeypatch, pauses, closed_port, scheme):
    monkeypatch.setenv(f"{scheme}_proxy", providers.url)
    providers.fail("", 407)
    with pytest.raises(InputError, match=r"proxy.* wants a login"):
        fetch(Request("noaa_co2_global", base_url=f"{scheme}://127.0.0.1:{closed_port}"), None)
    assert pauses == []
