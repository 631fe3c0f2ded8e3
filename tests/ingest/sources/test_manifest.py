"""Each entry of the manifest from request to Dataset, by download and by hand; and entries of one's own."""

import hashlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climvar import DataWarning, InputError
from climvar.core.system.files import shipped
from climvar.ingest.sources import Request, describe, fetch, open_requests
from climvar.ingest.sources.manifest import download_plans, entries, find_entry, with_base_url
from tests.ingest.sources import fake_providers as fake

YEAR = (2001, 2001)
MONTHS = fake.months_of(*YEAR)


def opened(*requests, years=YEAR, **options):
    return open_requests(requests, [fetch(request, years) for request in requests], years=years, **options)


def test_every_entry_is_described_and_every_address_can_be_overridden():
    assert {"nasa_langley", "cru_ts", "noaa_co2", "noaa_ch4", "noaa_n2o", "ncep_r1"} < entries().keys()
    for source in entries():
        entry = find_entry(source)
        assert all(describe(Request(source))[key] for key in ("title", "version", "licence", "citation"))
        assert all(variable.units for variable in entry.variables.values())
        groups = download_plans(source, entry, list(entry.variables), YEAR) if entry.files else []
        for url in (url for plans in groups for plan in plans for remote in plan for url in remote.urls):
            assert url.startswith("https://")
            assert with_base_url(url, "http://127.0.0.1:1") == "http://127.0.0.1:1/" + url.split("/", 3)[3]


def test_the_demo_data_needs_no_server(providers):
    data = opened(Request("nasa_langley"), years=None)
    assert data.temperature.sel(lat=36.2, lon=-113.8, method="nearest")[0] == pytest.approx(272.1)
    assert "NASA Langley" in data.ozone.citation
    assert providers.asked == []


def test_cru_is_regridded_named_and_credited():
    request = Request("cru_ts", variables=["wet", "tmp"], rename={"tmp": "heat"})
    data = opened(request, resolution=2.5)
    assert list(data) == ["wet", "heat"]
    assert_allclose(data.heat[:, 4:], 20 + fake.noise("tmp", (12, 28), MONTHS)[:, 4:], rtol=1e-5)
    assert data.heat[:, 0, 0].isnull().all()
    assert data.wet.units == "days"
    assert "Harris" in data.heat.citation


def test_psl_s_own_index_files_are_downloaded_and_described(providers, shared_data):
    december_1997 = {"nina34": 28.89, "soi": -1.6, "nao": -0.98, "pdo": 0.67}
    for name in december_1997:
        [file] = shared_data.glob(f"*/{name}.data")
        providers.files[f"/data/correlation/{name}.data"] = file.read_bytes()
    data = opened(Request("nasa_langley", variables=["ozone"]), Request("psl_indices"), years=(1997, 1997))
    assert {name: data[name][-1, 0, 0].item() for name in december_1997} == pytest.approx(december_1997)
    assert (data.nina34.units, data.nina34.spatial_pattern) == ("degC", "none")


def test_gases_vary_by_latitude_unless_only_the_mean_can_be_had():
    requests = [Request("cru_ts", variables=["tmp"]), Request("noaa_co2"), Request("noaa_n2o")]
    with pytest.warns(DataWarning, match="noaa_n2o .* global monthly mean N2O is used in its place"):
        data = opened(*requests, resolution=2.5).isel(lon=-1)
    sines = np.linspace(-1, 1, 41)
    january = 370 + 10 * sines + fake.noise("co2", (41,), MONTHS)[0]
    assert_allclose(data.co2[0], np.interp(data.lat, np.degrees(np.arcsin(sines)), january), atol=0.6)
    assert_allclose(data.n2o.isel(lat=3), 316 + fake.noise("n2o", (), MONTHS), atol=0.006)
    assert (data.co2.spatial_pattern, data.n2o.spatial_pattern) == ("zonal", "none")
    assert (data.co2.source, data.n2o.source) == (
        "NOAA marine boundary layer CO2, by latitude",
        "NOAA global monthly mean N2O",
    )


def test_another_gas_is_never_taken_for_the_one_asked(providers):
    providers.fail("param=N2O", fake.boundary_layer_page("CO2"))
    with pytest.warns(DataWarning, match="has co2 but not n2o"):
        assert [path.name for path in fetch(Request("noaa_n2o"), YEAR)] == ["n2o_mm_gl.txt"]


def test_carbontracker_gives_its_lowest_level_unless_told_otherwise():
    surface = 370 + fake.noise("carbontracker", (16, 24), MONTHS)
    assert_allclose(opened(Request("carbontracker_co2")).co2, surface)
    assert_allclose(opened(Request("carbontracker_co2", select={"level": 2})).co2, surface - 100)


def test_ncep_has_air_at_two_heights():
    data = opened(Request("ncep_r1", variables=["air", "air_2m"]), resolution=10)
    assert (data.air.units, data.air_2m.units) == ("degC", "degK")
    assert_allclose([data.air.mean(), data.air_2m.mean()], [15, 288], atol=0.1)


def test_files_downloaded_by_hand(providers, tmp_path):
    for name, file in {"air": "surface/air", "air.2m": "surface_gauss/air.2m"}.items():
        (tmp_path / f"{name}.mon.mean.nc").write_bytes(fake.ncep(file))
    (tmp_path / "tmp.nc.gz").write_bytes(fake.cru("4.09", "2503051245", "tmp", "2001", "2010"))
    cru = Request("cru_ts", path=[tmp_path / "*.gz"])
    data = opened(cru, Request("ncep_r1", path=[tmp_path / "*.nc"], variables=["air_2m"]), resolution=10)
    assert list(data) == ["tmp", "air_2m"]
    assert data.air_2m.mean() == pytest.approx(288, abs=0.5)
    assert "Harris" in data.tmp.citation
    assert describe(cru)["version"] is None
    assert providers.asked == []
    with pytest.raises(InputError, match=r"tmp\.nc\.gz\) do not hold pre"):
        opened(Request("cru_ts", path=cru.path, variables=["tmp", "pre"]))
    unknown_height = (tmp_path / "air.mon.mean.nc").rename(tmp_path / "download.nc")
    with pytest.raises(InputError, match="could be ncep_r1's air or air_2m"):
        opened(Request("ncep_r1", path=unknown_height))


def test_plain_paths_keep_their_own_options(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("time,lat,lon,a,b\n2001-01,1,2,3,4\n2001-02,1,2,77,6\n2001-03,1,2,7,8\n")
    with pytest.warns(DataWarning, match="'b' in 1 of 3 months"):
        data = opened(Request(path=path, missing=[77], rename={"a": "b", "b": "a"}), years=None)
    assert_allclose([data.a[:, 0], data.b[:, 0]], [[4, 6, 8], [3, np.nan, 7]])
    assert describe(Request(path=path)) == {}


@pytest.mark.parametrize(
    ("request_", "years", "message"),
    [
        (Request("cru"), YEAR, "Unknown source 'cru'.*cru_ts"),
        (Request("cru_ts", variables=["temp"]), YEAR, "Did you mean 'tmp'"),
        (Request("cru_ts", version="4.1"), YEAR, "Unknown version of cru_ts '4.1'.*4.10"),
        (Request("ncep_r1", version="2"), YEAR, "Unknown version"),
        (Request("noaa_n2o"), (1990, 1999), "covers 2001 to 2025"),
        (Request("merra2_aerosol"), None, "needs the years"),
        (Request("cru_ts", base_url="mirror"), YEAR, "base_url is 'mirror'"),
        (Request("nasa_langley", rename={"ozon": "o3"}), None, "Did you mean 'ozone'"),
        (Request("nasa_langley", rename={"ozone": "pressure"}), None, "would call both"),
        (Request("nasa_langley", rename={"ozone": "lat"}), None, "names a coordinate"),
        (Request("nasa_langley", select={"plev": 1}), None, "Unknown dimension 'plev'"),
        (Request(path="absent.nc"), None, "does not exist"),
    ],
)
def test_a_bad_request_is_refused_before_any_download(providers, request_, years, message):
    with pytest.raises(InputError, match=message):
        opened(request_, years=years)
    assert providers.asked == []


OWN = """\
sources:
  mine:
    title: My fields
    version: 1.10
    files:
      - per: year
        urls: ["{url}/v{{version}}/air.{{year}}.nc"]
    variables:
      heat: {{in_file: air}}
"""


@pytest.fixture
def own_source(providers, own_manifest, monkeypatch):
    """Declares a source that lives on the loopback server itself, so that no base URL is involved."""
    monkeypatch.delenv("CLIMVAR_BASE_URL")
    providers.files["/v1.10/air.2001.nc"] = fake.file_at(
        "/Datasets/ncep.reanalysis.derived/surface/air.mon.mean.nc"
    )
    return lambda more="": own_manifest(OWN.format(url=providers.url) + more)


def test_a_source_of_ones_own_takes_no_code(own_source):
    own_source()
    heat = opened(Request("mine")).heat
    assert (heat.sizes["time"], heat.units, heat.source) == (12, "degC", "My fields")


def test_checksums_are_checked(own_source, providers, cached):
    own_source(f"    sha256: {{air.2001.nc: {'0' * 64}}}\n")
    with pytest.raises(InputError, match="not the manifest's 0000"):
        fetch(Request("mine"), YEAR)
    assert cached() == []
    right = hashlib.sha256(providers.files["/v1.10/air.2001.nc"]).hexdigest()
    own_source(f"    sha256: {{air.2001.nc: {right}}}\n")
    fetch(Request("mine"), YEAR)
    assert cached() == ["air.2001.nc"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("title", "titel"), r"manifest\.yaml, at sources\.mine\.titel: this key is unknown"),
        (("mine", "../mine"), "should match pattern"),
        (("{year}", "{yaer}"), "uses {yaer} but gives it no value"),
        (('"]', '"'), "not valid YAML"),
    ],
)
def test_a_faulty_manifest(own_manifest, providers, change, message):
    own_manifest(OWN.format(url=providers.url).replace(*change))
    with pytest.raises(InputError, match=message):
        fetch(Request("mine"), YEAR)


def test_a_manifest_of_nested_aliases_is_refused(own_manifest):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]" for n in range(1, 11)]
    own_manifest("\n".join(["a0: &a0 x", *levels]))
    with pytest.raises(InputError, match=r"manifest\.yaml, line 6: With its aliases written out"):
        entries()


@pytest.mark.parametrize("source", ["nasa_langley", "us_divisions", "cru_ts", "carbontracker_co2", "ncep_r1"])
def test_the_docs_give_the_manifests_years(source):
    entry, page = find_entry(source), shipped("docs/data.md").read_text(encoding="utf-8")
    rows = [row.split(" | ") for row in page.splitlines() if row.startswith(f"| `{source}` | `")]
    assert {row[3] for row in rows} == {f"{entry.first_year}–{entry.last_year}"}
