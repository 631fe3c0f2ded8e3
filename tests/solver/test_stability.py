import numpy as np
import pytest

import climvar
from climvar.solver import stability
from tests.solver.explicit import dataset


@pytest.mark.parametrize(
    ("p", "lags", "mixed"), [(10, 1, False), (10, 3, True), (60, 1, True), (45, 2, False)]
)
def test_the_spectral_radius_is_that_of_the_dense_companion_matrix(p, lags, mixed):
    graph = climvar.spatial_graph(dataset(np.zeros((1, 1, p))), neighbors=4)
    truth = climvar.simulate(graph, 4, 10, lags=lags, mixed_signs=mixed, spectral_radius=0.7)
    transitions = [truth.transition(lag + 1) for lag in range(lags)]
    companion = np.vstack(
        [np.hstack([b.toarray() for b in transitions]), np.eye(4 * p * (lags - 1), 4 * p * lags)]
    )
    assert np.abs(np.linalg.eigvals(companion)).max() == pytest.approx(0.7, abs=1e-6)
    assert stability.spectral_radius(transitions) == pytest.approx(0.7, abs=1e-6)


def test_the_spectral_radius_of_a_large_model_is_right_to_two_decimals():
    graph = climvar.spatial_graph({"lat": np.zeros(4000), "lon": np.arange(4000) * 0.09}, neighbors=2)
    # Equal row sums of nonnegative entries are the radius.
    assert stability.spectral_radius([0.3 * graph.adjacency]) == pytest.approx(0.9, abs=2e-3)
