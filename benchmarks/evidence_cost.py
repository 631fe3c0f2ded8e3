"""What the link test and a bootstrap replicate cost, as shares of a default fit, on one thread."""

import xarray as xr

import climvar
from benchmarks.common import MONTHLY, header, north_america, row, timed
from climvar.core.system.threads import start_workers
from climvar.model.bootstrap import draw_replicates
from climvar.model.evidence.link_evidence import weigh_links

REPLICATES = 10


def measure(name: str, data: xr.Dataset, graph: climvar.SpatialGraph | None = None) -> None:
    seconds, fit = timed(lambda: climvar.fit(data, graph, threads=1), 2)
    regression = fit.model.regression()
    with start_workers(1) as workers:
        test = timed(lambda: weigh_links(regression, [], workers))[0]
    replicate = timed(lambda: draw_replicates(fit, range(REPLICATES), 0), 1)[0] / REPLICATES
    row(name, seconds, f"{(test + timed(fit.links)[0]) / seconds:.1%}", f"{replicate / seconds:.1%}")


def main() -> None:
    header("data", "fit, seconds", "link test and links()", "one replicate")
    for name, locations in (("A.4", 20), ("A.6", 60)):
        truth = climvar.simulate(locations, 20, 500)
        measure(name, truth.data, truth.graph)
    for name, count in (("25 sites", 25), ("125 sites", None)):
        measure(name, climvar.prepare(north_america(count), **MONTHLY))
