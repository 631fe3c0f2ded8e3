"""One replicate of the block bootstrap."""

from dataclasses import replace

import numpy as np

from climvar.core.threads import Workers
from climvar.solver.design import Design, shared_patterns
from climvar.solver.estimator import ROUGH, Estimator, Method, Penalties, Sample
from climvar.solver.gram import products
from climvar.solver.linktest import invert

_TOLERANCES = replace(ROUGH, gap_rounds=3)


def block_rows(rows: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """`rows` positions in runs of `block`, wrapping round, so that every row is equally likely."""
    starts = rng.integers(rows, size=-(-rows // block))
    return (starts[:, None] + np.arange(block)).ravel()[:rows] % rows


def replicate(
    design: Design, rows: np.ndarray, method: Method, penalties: Penalties
) -> tuple[np.ndarray, np.ndarray]:
    """The edges (m, q, edges) selected on `rows`, and the effects (m, q) with the penalties' bias taken out."""
    sample = Sample(design, rows, products(design, rows, Workers()))
    estimator = Estimator(sample, slice(0, len(design.y)), method, penalties.pooled, _TOLERANCES)
    coefficients = estimator.estimate(penalties)
    deviations = coefficients if estimator.offset is None else coefficients - estimator.offset
    patterns = design.layout.to_slots(shared_patterns(design.layout))
    slopes = _leftover_slopes(
        sample.evidence.gram,
        estimator.residual_cross(deviations) @ patterns.T,
        np.asarray(coefficients.any(axis=2)),
    )
    reach = np.einsum("is,js,fs->ijf", design.live_targets, design.live_sources, patterns, optimize=True)
    effects = (
        coefficients.sum(axis=2) + (slopes * reach).sum(axis=2) * design.allowed
    ) / design.layout.locations
    return design.layout.to_edges(coefficients != 0), effects


def _leftover_slopes(gram: np.ndarray, cross: np.ndarray, selected: np.ndarray) -> np.ndarray:
    """(m, q, 2): least squares of the residual on the pooled features of the selected blocks.

    Shrinkage leaves part of each effect in the residual, and this finds it. A block that was not selected is
    added to the selected ones by itself.
    """
    m, q = selected.shape
    kept = np.repeat(selected, 2, axis=1)
    inverse = invert(gram * kept[:, :, None] * kept[:, None, :])
    inside = inverse @ cross.reshape(m, 2 * q, 1)
    own, unexplained = (
        np.einsum("ijajb->ijab", full.reshape(m, q, 2, q, 2)) for full in (gram, gram - gram @ inverse @ gram)
    )
    distinct = np.diagonal(unexplained, axis1=2, axis2=3) > 1e-8 * np.diagonal(own, axis1=2, axis2=3)
    outside = (
        invert(unexplained * distinct[..., None] * distinct[..., None, :])
        @ (cross - (gram @ inside).reshape(m, q, 2))[..., None]
    )
    return np.where(selected[:, :, None], inside.reshape(m, q, 2), outside[..., 0])
