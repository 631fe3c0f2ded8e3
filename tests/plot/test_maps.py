import cartopy.crs as ccrs
import numpy as np
import pytest
from matplotlib.figure import Figure

import climvar
from climvar import plot
from climvar.plot.extent import extent_of
from tests.plot.fits import AWKWARD, PLAINS, fit_of, planted, quick_fit
from tests.plot.looking import arrow_tips, assert_legible, marks, words


def remote(places):
    """x at the first place drives y at the second, and nothing else."""
    data = planted(("x", "unused", "y"), places)[["x", "y"]]
    data.y.values[1:, 1] += 2 * data.x.values[:-1, 0]
    mask = np.zeros((len(places),) * 2, bool)
    mask[1, 0] = True
    return quick_fit(data, climvar.spatial_graph(data, mask=mask), lam=0.1)


def lon_lat(ax, points):
    return ccrs.PlateCarree().transform_points(ax.projection, *np.asarray(points).T)[:, :2]


def lattice(rows, columns):
    return tuple((30 + row, -110 + column) for row in range(rows) for column in range(columns))


@pytest.mark.parametrize("east", [-170, 190])
@pytest.mark.parametrize("others", [(), ((10, -90), (10, -10), (10, 70))], ids=["regional", "global"])
def test_an_edge_across_the_date_line_takes_the_short_way(east, others):
    fit = remote(((0, 170), (0, east), *others))
    ax = plot.edge_map(fit, "x", "y")
    (tip,) = lon_lat(ax, arrow_tips(ax))
    assert -174 < tip[0] < -170
    for drawn, gid in ((ax, "arrows"), (plot.graph(fit), "pairs")):
        lines = [path.vertices for artist in marks(drawn, gid) for path in artist.get_paths()]
        assert np.abs(lon_lat(drawn, np.concatenate(lines))[:, 0]).min() > 170 - 1e-6
        assert max(np.ptp(line[:, 0]) for line in lines) < 20.001


def test_an_edge_map_shows_the_fits_edges():
    fit = fit_of(("a", "b"))
    edges = fit.edges("a", "b")
    local = edges[edges["distance_km"] == 0]
    ax = plot.edge_map(fit, source="A", target="B")
    (discs,) = marks(ax, "discs")
    np.testing.assert_allclose(lon_lat(ax, discs.get_offsets()), local[["target_lon", "target_lat"]])
    darkness = -discs.get_facecolor().sum(axis=1)
    np.testing.assert_array_equal(np.argsort(darkness), np.argsort(local["coefficient"].to_numpy()))
    assert len(arrow_tips(ax)) == len(edges) - len(local) > 0


def test_a_link_without_edges_or_spatial_pattern_says_so():
    data = planted(("co2", "tmp"))
    data.co2.values[:] = data.co2.values[:, :1]
    assert "co2 is the same at every location: it has no spatial pattern" in words(
        plot.edge_map(quick_fit(data), "co2", "tmp")
    )
    plain = words(plot.edge_map(fit_of(("a", "b"), lags=2, lam=99), "b", "a"))
    assert "no edges" in plain
    assert "spatial pattern" not in plain


@pytest.mark.parametrize(("shape", "phrase"), [((8, 16), "ring"), ((20, 35), "sum of the edges")])
def test_too_many_arrows_give_way_to_sums(shape, phrase):
    data = planted(("a", "b"), lattice(*shape), steps=40)
    ax = plot.edge_map(quick_fit(data, climvar.spatial_graph(data, neighbors=4), lam=0.1), "a", "b")
    assert phrase in words(ax)
    assert not marks(ax, "arrows")
    assert len(marks(ax, "discs")[0].get_offsets()) == np.prod(shape)
    assert_legible(ax)


@pytest.mark.parametrize(
    "places",
    [
        PLAINS[:1],
        ((47.1, 8.1), (47.12, 8.13), (47.12, 8.13)),
        ((-40, -170), (0, -90), (60, 0), (10, 80), (-30, 160)),
        ((90, 0), (70, 20), (65, -150)),
    ],
    ids=["one", "town", "globe", "pole"],
)
def test_maps_of_any_extent_are_legible_and_hold_their_locations(places):
    fit = fit_of(AWKWARD[:2], places, lam=0.05)
    shock = plot.impulse_maps(fit.impulse_response(AWKWARD[0], 2), AWKWARD[1])
    for ax in (plot.edge_map(fit, *AWKWARD[:2]), plot.graph(fit), shock.axes[0]):
        assert_legible(ax)
        points = ax.projection.transform_points(ccrs.PlateCarree(), *np.array(places, float).T[::-1])
        assert all(ax.viewLim.contains(x, y) for x, y, _ in points)


def test_an_extent_holds_its_positions_and_stays_on_the_globe():
    rng = np.random.default_rng(0)
    for _ in range(300):
        lat = np.clip(rng.uniform(-90, 90) + rng.normal(0, 10 ** rng.uniform(-2, 2), 4), -90, 90)
        lon = rng.uniform(-180, 180) + rng.normal(0, 10 ** rng.uniform(-2, 2.3), 4)
        extent = extent_of(lat, lon)
        assert -90 <= extent.south <= lat.min() <= lat.max() <= extent.north <= 90
        assert ((lon - extent.west) % 360).max() <= extent.east - extent.west <= 360


def test_locations_are_told_apart_by_zone():
    sites = planted(("a",)).assign_coords(zone=("location", ["BSk", "Cfa", "BSk", "$my_$", "Cfa"]))
    ax = plot.locations(sites, parallel=39)
    assert "BSk: cold steppe (2)" in words(ax)
    assert len({tuple(dots.get_facecolor()[0]) for dots in ax.collections[:3]}) == 3
    np.testing.assert_allclose(marks(ax, "parallel")[0].get_paths()[0].vertices[:, 1], 39)
    assert_legible(ax)


def test_only_the_outlines_in_view_are_drawn_and_land_is_land():
    ax = plot.locations({"lat": [25, 31], "lon": [-88, -80]})
    (coast,), (land,) = marks(ax, "coast"), marks(ax, "land")
    assert 100 < len(coast.get_path().vertices) < 3000
    assert land.get_path().contains_points([(-81.5, 28), (-86, 26)]).tolist() == [True, False]


def test_the_great_lakes_are_filled_to_their_shores_and_no_further():
    (lakes,) = marks(plot.locations({"lat": [40, 50], "lon": [-93, -75]}), "lakes")
    water = [
        (-87.5, 47.5),
        (-86, 47.1),
        (-90.5, 47.3),
        (-87, 43.5),
        (-82.3, 44.7),
        (-81, 42.2),
        (-77.8, 43.6),
    ]
    land = [(-88, 46.3), (-84.6, 43.8), (-81, 43.3)]
    rings = lakes.get_path().to_polygons(closed_only=False)
    assert all((ring[0] == ring[-1]).all() for ring in rings)
    assert lakes.get_path().contains_points(water + land).tolist() == [True] * 7 + [False] * 3


def test_the_callers_plain_or_projected_axes_are_used():
    fit, figure = remote(((40, 170), (45, -170))), Figure()
    plain, globe = figure.add_subplot(121), figure.add_subplot(122, projection=ccrs.Orthographic(180, 40))
    assert plot.edge_map(fit, "x", "y", ax=plain) is plain
    assert plot.edge_map(fit, "x", "y", ax=globe) is globe
    np.testing.assert_allclose(arrow_tips(plain), [(190, 45)], atol=1.5)
    np.testing.assert_allclose(lon_lat(globe, arrow_tips(globe)), [(-170, 45)], atol=1.5)


def test_impulse_maps_follow_the_shock_step_by_step():
    response = remote(PLAINS).impulse_response("x", 30, location=0)
    panels = plot.impulse_maps(response, "y").axes
    assert [len(panels), panels[0].get_title(), panels[-1].get_title()] == [12, "Step 1", "Step 30"]
    (discs,) = marks(panels[0], "discs")
    darkest = discs.get_offsets()[[discs.get_facecolor().sum(axis=1).argmin()]]
    np.testing.assert_allclose(lon_lat(panels[0], darkest), [PLAINS[1][::-1]])
    silent = fit_of(("a", "b"), lags=2, lam=99).impulse_response("a", 1)
    assert "does not reach b" in words(plot.impulse_maps(silent, "b"))
