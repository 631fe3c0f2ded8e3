import numpy as np
import pyproj
import pytest
import shapely

import climvar


@pytest.mark.parametrize(("east", "spacing"), [(10, 0.5), (179.5, 0.5), (200, 0.5), (10, 8), (172, 8)])
def test_each_edge_is_a_line_of_its_own_length_from_source_to_target(east, spacing):
    lat, lon = np.meshgrid(40 + spacing * np.arange(2), east + spacing * np.arange(3))
    graph = climvar.spatial_graph({"lat": lat.ravel(), "lon": lon.ravel()}, neighbors=3)
    edges = climvar.fit(climvar.simulate(graph, 1, 200).data, graph).edges("x1", "x1")
    sphere = pyproj.Geod(a=6371, b=6371)
    np.testing.assert_allclose(edges.geometry.map(sphere.geometry_length), edges.distance_km, rtol=1e-4)
    np.testing.assert_array_equal(edges.geom_type == "Point", edges.distance_km == 0)
    starts = np.array([shapely.get_coordinates(shape)[0] for shape in edges.geometry])
    np.testing.assert_allclose(starts % 360, edges[["source_lon", "source_lat"]] % 360)
    parts = shapely.bounds(shapely.get_parts(edges.geometry))
    assert (parts[:, 2] - parts[:, 0]).max() <= 2 * spacing
