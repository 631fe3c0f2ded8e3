"""The whole default fit, tuning included, beside tigramite's PCMCI on the same graph: setting A.4, one thread."""

import numpy as np
from scipy import stats

import climvar
from benchmarks.common import header, row, run_peer, timed


def main() -> None:
    truth = climvar.simulate(20, 20, 500)
    seconds, fit = timed(lambda: climvar.fit(truth.data, truth.graph, threads=1))
    allowed = np.tile(truth.graph.adjacency.toarray(), (20, 20))
    series = np.hstack([variable.values for variable in truth.data.values()])
    peer = run_peer("run_pcmci.py", 3600, series=series, allowed=allowed)
    assert peer is not None
    true, p_values = truth.transition().toarray()[allowed] != 0, peer["p_values"][allowed]

    header("method", "seconds", "times ours", "F1")
    row("climvar", seconds, "", climvar.score(fit, truth)["f1"])
    rules = {
        "p ≤ 0.05": p_values <= 0.05,
        "p ≤ 0.01": p_values <= 0.01,
        "q ≤ 0.05": stats.false_discovery_control(p_values) <= 0.05,
    }
    for rule, found in rules.items():
        f1 = 2 * (found & true).sum() / (found.sum() + true.sum())
        row(f"PCMCI, {rule}", float(peer["seconds"]), f"{peer['seconds'] / seconds:.0f}", f1)
