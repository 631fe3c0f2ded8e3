import numpy as np

import climvar


def test_a_link_free_copy_keeps_each_field_and_loses_the_links():
    truth = climvar.simulate(20, 4, 480, seed=1)
    data = truth.data + 5 * np.cos(truth.data["time"].dt.month)
    copy = climvar.link_free_copy(data, seed=1)
    before, after = (
        climvar.prepare(one, period="month", detrend=True, difference=False) for one in (data, copy)
    )
    np.testing.assert_allclose(np.corrcoef(after["x1"].T), np.corrcoef(before["x1"].T), atol=0.05)
    np.testing.assert_allclose(
        *(one["x1"].groupby("time.month").mean().mean("location") for one in (copy, data)), atol=0.7
    )
    passed = [(climvar.fit(one, truth.graph).links()["q_value"] <= 0.05).sum() for one in (before, after)]
    cross_links = (truth.gamma != 0).sum() - 4
    assert passed[0] >= cross_links > 0
    assert passed[1] == 0
