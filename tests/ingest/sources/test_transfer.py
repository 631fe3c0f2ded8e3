"""Cut-off downloads go on where they stopped, and never join two releases of a file."""

import gzip

import pytest

from climvar import InputError
from climvar.ingest.sources import Request, fetch
from climvar.ingest.sources.connection import DownloadError
from climvar.ingest.sources.transfer import transfer
from tests.ingest.sources.fake_providers import file_at

AIR = "/Datasets/ncep.reanalysis.derived/surface/air.mon.mean.nc"
NCEP = Request("ncep_r1", variables=["air"])
STEP = 2**17
TAG, DATE = {"ETag": '"one"'}, {"Last-Modified": "Mon, 02 Mar 2026 10:00:00 GMT"}
OLD, NEW = b"a" * 3 * STEP, b"b" * 3 * STEP


def serving(body, validator, starts, most=None, ranges="checked"):
    """Answers with at most `most` bytes, and lists in `starts` where each request asked to begin."""

    def respond(handler):
        start = int(handler.headers.get("Range", "bytes=0-")[6:-1])
        starts.append(start)
        unchanged = handler.headers.get("If-Range") in validator.values()
        if not start or ranges == "ignored" or not (unchanged or ranges == "unchecked"):
            handler.answer(200, validator, body, most)
        elif ranges == "refused":
            handler.answer(416)
        else:
            start -= ranges == "misplaced"
            extent = {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"}
            handler.answer(206, extent if ranges == "terse" else validator | extent, body[start:], most)

    return respond


@pytest.mark.parametrize(("validator", "ranges"), [(TAG, "checked"), (DATE, "checked"), (DATE, "terse")])
def test_a_file_that_is_cut_off_again_and_again_arrives_whole(providers, cached, validator, ranges):
    body, starts = file_at(AIR), []
    providers.fail(AIR, serving(body, validator, starts, STEP, ranges))
    assert fetch(NCEP, None)[0].read_bytes() == body
    assert starts == list(range(0, len(body), STEP))
    assert len(starts) > 3
    assert cached() == ["air.mon.mean.nc"]


def test_the_next_run_goes_on_from_the_last(providers, cached):
    body, starts = file_at(AIR), []
    providers.fail(AIR, serving(body, TAG, starts, STEP), times=1)
    providers.fail("/", 503)
    with pytest.raises(InputError, match="503"):
        fetch(NCEP, None)
    providers.faults.clear()
    providers.fail(AIR, serving(body, TAG, starts))
    assert fetch(NCEP, None)[0].read_bytes() == body
    assert starts == [0, STEP]
    assert cached() == ["air.mon.mean.nc"]


def cut_then(providers, tmp_path, first, second):
    providers.fail("/", first, times=1)
    providers.fail("/", second)
    with pytest.raises(DownloadError, match="cut the transfer off"):
        transfer(providers.url, tmp_path / "body", None, print)
    transfer(providers.url, tmp_path / "body", None, print)
    return (tmp_path / "body").read_bytes()


@pytest.mark.parametrize("ranges", ["checked", "unchecked", "ignored"])
def test_a_file_that_has_changed_starts_over(providers, tmp_path, ranges):
    later = serving(NEW, {"ETag": '"two"'}, [], ranges=ranges)
    assert cut_then(providers, tmp_path, serving(OLD, TAG, [], STEP), later) == NEW


@pytest.mark.parametrize("ranges", ["ignored", "refused", "misplaced"])
def test_a_server_that_mishandles_ranges_gives_the_whole_file(providers, tmp_path, ranges):
    body = bytes(range(256)) * 1536
    later = serving(body, TAG, [], ranges=ranges)
    assert cut_then(providers, tmp_path, serving(body, TAG, [], STEP), later) == body


@pytest.mark.parametrize("validator", [{}, {"ETag": 'W/"weak"'}])
def test_without_a_firm_validator_nothing_is_resumed(providers, tmp_path, validator):
    later = serving(NEW, validator, [], ranges="unchecked")
    assert cut_then(providers, tmp_path, serving(OLD, validator, [], STEP), later) == NEW


def test_a_body_packed_for_the_way_is_not_resumed(providers, tmp_path):
    packed, headers, starts = gzip.compress(OLD, 0), TAG | {"Content-Encoding": "gzip"}, []
    first, later = serving(packed, headers, starts, 2 * STEP), serving(packed, headers, starts)
    assert cut_then(providers, tmp_path, first, later) == OLD
    assert starts == [0, 0]


def test_a_server_that_always_starts_over_gets_few_attempts(providers):
    providers.fail(AIR, serving(file_at(AIR), TAG, starts := [], STEP, "ignored"))
    fetch(NCEP, None)  # from the second address
    assert len(starts) == 3
