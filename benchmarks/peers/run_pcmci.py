"""PCMCI with partial correlations, allowed only the lag-1 links of the spatial graph."""

import sys
import time

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

problem = np.load(sys.argv[1])
assumptions = {
    target: {(int(source), -1): "-?>" for source in np.flatnonzero(row)}
    for target, row in enumerate(problem["allowed"])
}
start = time.perf_counter()
mask = np.zeros(problem["series"].shape, bool)
mask[problem.get("left_out", [])] = True  # these time steps are not used as targets
pcmci = PCMCI(DataFrame(problem["series"], mask), ParCorr(mask_type="y" if mask.any() else None), verbosity=0)
result = pcmci.run_pcmci(link_assumptions=assumptions, tau_min=1, tau_max=1, pc_alpha=0.05)
np.savez(sys.argv[2], seconds=time.perf_counter() - start, p_values=result["p_matrix"][:, :, 1].T)
