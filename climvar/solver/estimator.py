"""The estimate at given penalties. Tuning, the final fit and the bootstrap all go through here."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from climvar.core.threads import Workers
from climvar.solver.acs import solve_acs
from climvar.solver.admm import gamma_step
from climvar.solver.blocks import subtract_explained
from climvar.solver.design import Design
from climvar.solver.gram import Products, diagonalise
from climvar.solver.group_lasso import HISTORY, solve_group_lasso
from climvar.solver.lanes import zeros
from climvar.solver.lasso import solve_lasso
from climvar.solver.least_squares import solve_least_squares
from climvar.solver.linktest import Evidence, weigh_links
from climvar.solver.pooling import Shared, fit_shared
from climvar.solver.predict import add_expected_products
from climvar.solver.ridge import solve_ridge


@dataclass(frozen=True)
class Method:
    """lasso: the baseline instead of ACS. mean_start: the paper's start. refit: end with the ridge refit."""

    lasso: bool = False
    mean_start: bool = False
    refit: bool = True


@dataclass(frozen=True)
class Penalties:
    """On the scale of RSS / N for all N rows. `ridge` is None where there is no refit."""

    pooled: bool
    lam: float
    mu: float = 0.0
    c: float = 0.0
    ridge: float | None = None


@dataclass(frozen=True)
class Tolerances:
    convex: float
    acs: float
    ridge: float
    gap_rounds: int


ROUGH = Tolerances(convex=1e-6, acs=1e-2, ridge=3e-3, gap_rounds=0)  # enough to rank candidates
FINE = Tolerances(convex=1e-15, acs=1e-6, ridge=1e-10, gap_rounds=200)
_GAP_TOLERANCE = 1e-7


class Sample:
    """The rows that one estimate learns from: all, a fold's training rows, or a bootstrap draw."""

    def __init__(self, design: Design, rows: np.ndarray, products: Products) -> None:
        self.design, self.rows, self.products = design, rows, products
        self.repeats = np.bincount(rows, minlength=design.rows)
        # A penalty must clear the noise in the gradient, which grows like this, not like the number of rows.
        self.penalty_scale = float(np.sqrt(design.rows * (self.repeats**2).sum()))

    @cached_property
    def eigen(self) -> tuple[np.ndarray, np.ndarray]:
        return diagonalise(self.products.gram, self.design.layout, len(self.design.x))

    @cached_property
    def evidence(self) -> Evidence:
        return weigh_links(self.design, self.rows)

    @cached_property
    def shared(self) -> Shared:
        return fit_shared(self.design, self.evidence)

    def warm_up(self, method: Method) -> None:
        """Compute what the threads will share before they race to."""
        _ = self.shared, None if method.lasso else self.eigen


class Estimator:
    """Some targets on one sample. With pooling, it works on the deviations from the shared part, `offset`."""

    def __init__(
        self, sample: Sample, targets: slice, method: Method, pooled: bool, tolerances: Tolerances
    ) -> None:
        self.sample, self.targets, self.method, self.tolerances = sample, targets, method, tolerances
        self.design = design = sample.design
        self.allowed = design.allowed[targets]
        self.whole = sample.shared.chosen[targets] if pooled else np.zeros_like(self.allowed)
        self.block_scale = design.unit[targets] * (sample.shared.sizes(design)[targets] if pooled else 1.0)
        self.has_gaps = any(len(gaps) for gaps in design.unobserved[targets])
        shared = sample.shared.coefficients(design, targets) if pooled or self.has_gaps else None
        self.offset = shared if pooled else None
        self.convex = zeros(*self.allowed.shape, design.layout.slots)
        self.cross = zeros(*self.convex.shape)
        self._expect_gaps(shared)
        self.pull = np.zeros(self.allowed.shape)
        self.objectives: list[np.ndarray] = []
        self.converged = True

    def largest_penalty(self) -> float:
        """The smallest lam at which nothing is selected."""
        pull = np.abs(self.cross).max(axis=2) if self.method.lasso else block_norms(self.cross)
        return 2.0 * float((pull * self.allowed).max()) / self.sample.penalty_scale

    def estimate(self, penalties: Penalties) -> np.ndarray:
        """(targets, q, S): the coefficients, shared part and refit included."""
        deviations = self._settle(lambda: self.select(penalties))
        if not self.objectives and self.tolerances is FINE:  # a convex problem has one round
            sizes = (
                np.abs(deviations) if self.method.lasso else np.linalg.norm(deviations, axis=2, keepdims=True)
            )
            penalty = penalties.lam * self.sample.penalty_scale * sizes.sum(axis=(1, 2))
            self.objectives = list((self.residual_squares(deviations) + penalty)[:, None])
        if penalties.ridge is not None:
            support = deviations
            deviations = self._settle(lambda: self._refit(support, penalties))
        return self._total(deviations)

    def select(self, penalties: Penalties) -> np.ndarray:
        """(targets, q, S): the minimiser of the penalised objective. Valid until the next call."""
        sample, chunks, gram = self.sample, self.design.layout.chunks, self.sample.products.gram
        lam, mu = penalties.lam * sample.penalty_scale, penalties.mu * sample.penalty_scale
        tolerance = self.tolerances.convex * self.squares
        self.objectives = []
        if lam == 0.0:
            self.convex[:] = solve_least_squares(gram, self.design.layout, self.cross, self.allowed)
            return self.convex
        if self.method.lasso:
            self.converged = solve_lasso(gram, chunks, self.cross, self.allowed, lam, tolerance, self.convex)
            return self.convex
        history = self.design.workspace(HISTORY * self.convex.size)
        self.converged = solve_group_lasso(
            gram,
            *sample.eigen,
            chunks,
            self.cross,
            self.allowed,
            lam,
            tolerance,
            self.convex,
            self.pull,
            history,
        )
        if mu == 0.0 and not self.method.mean_start:
            return self.convex

        theta = zeros(*self.convex.shape)
        if self.method.mean_start:
            gamma = self._gamma_from_means(lam)
        else:
            gamma = self.convex.any(axis=2).astype(float)
            theta[gamma > 0] = self.convex[gamma > 0]
        weights = self.design.weights(penalties.c)
        for i, cross in enumerate(self.cross):
            objective, converged = solve_acs(
                gram, *sample.eigen, chunks, cross, weights, lam, mu, self.tolerances.acs, gamma[i], theta[i]
            )
            self.objectives.append(objective + self.squares[i])
            self.converged &= converged
        theta *= gamma[:, :, None]
        return theta

    def ridge(
        self, i: int, support: np.ndarray, slot_scale: np.ndarray, ridges: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Target i's blocks and their deviations (ridges, blocks, S), on its shared blocks and `support` (q, S)."""
        design, target = self.design, self.targets.start + i
        noise = self.sample.shared.noise[target] * design.target_scale[target] ** 2
        return solve_ridge(
            self.sample.products.gram,
            design.layout.chunks,
            self.cross[i],
            support,
            self.whole[i],
            self.block_scale[i],
            slot_scale,
            ridges * design.rows * noise,
            self.tolerances.ridge,
        )

    def residual_cross(self, deviations: np.ndarray) -> np.ndarray:
        """(targets, q, S): X' times the residuals."""
        cross = self.cross.copy()
        subtract_explained(self.sample.products.gram, self.design.layout.chunks, deviations, cross)
        return cross

    def residual_squares(self, deviations: np.ndarray) -> np.ndarray:
        """(targets,): the RSS."""
        return self.squares - np.einsum(
            "ijs,ijs->i", deviations, self.cross + self.residual_cross(deviations)
        )

    def _refit(self, support: np.ndarray, penalties: Penalties) -> np.ndarray:
        refitted, slot_scale = np.zeros(support.shape), ridge_scale(self.design, penalties.c)
        for i in range(len(support)):
            blocks, solutions = self.ridge(i, support[i], slot_scale, np.array([penalties.ridge]))
            refitted[i, blocks] = solutions[0]
        return refitted

    def _total(self, deviations: np.ndarray) -> np.ndarray:
        # Rotating a block back from its eigenbasis leaves rounding dust in the slots that hold no series.
        total = deviations * self.design.live_sources
        return total if self.offset is None else np.add(total, self.offset, out=total)

    def _settle(self, solve: Callable[[], np.ndarray]) -> np.ndarray:
        """Solve until unobserved targets leave no residual (EM). The result is the fit to the observed ones."""
        deviations = solve()
        for _ in range(self.tolerances.gap_rounds if self.has_gaps else 0):
            before = self.cross.copy()
            self._expect_gaps(self._total(deviations))
            if np.linalg.norm(self.cross - before) <= _GAP_TOLERANCE * np.linalg.norm(before):
                break
            deviations = solve()
        return deviations

    def _expect_gaps(self, coefficients: np.ndarray | None) -> None:
        """Set `cross` and `squares`, with unobserved targets at their predictions under `coefficients`."""
        design, layout, products = self.design, self.design.layout, self.sample.products
        self.cross[:], self.squares = products.cross[self.targets], products.squares[self.targets].copy()
        for i, gaps in enumerate(design.unobserved[self.targets]):
            if coefficients is not None and len(gaps):
                self.squares[i] += add_expected_products(
                    design.x,
                    layout.walk,
                    gaps,
                    self.sample.repeats,
                    coefficients[i],
                    self.cross[i],
                )
        if self.offset is not None:
            self.squares -= np.einsum("ijs,ijs->i", self.offset, self.cross)
            subtract_explained(products.gram, layout.chunks, self.offset, self.cross)
            self.squares -= np.einsum("ijs,ijs->i", self.offset, self.cross)
            self.squares = np.maximum(self.squares, 1e-9 * products.squares[self.targets])

    def _gamma_from_means(self, lam: float) -> np.ndarray:
        """The paper's start: a lasso VAR on the means over locations, scaled as if each Θ were I / √p."""
        design, rows = self.design, self.sample.rows
        x, y = design.x.mean(axis=1)[:, rows], design.y[self.targets].mean(axis=1)[:, rows]
        gamma, root_p = np.zeros(self.allowed.shape), np.sqrt(design.layout.locations)
        for i, allowed in enumerate(self.allowed):
            kept = x[allowed]
            gamma[i, allowed] = root_p * gamma_step(
                kept @ kept.T, kept @ y[i], lam / root_p, np.zeros(len(kept)), 1e-8
            )
        return gamma


def block_norms(coefficients: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ijs,ijs->ij", coefficients, coefficients))


def ridge_scale(design: Design, c: float) -> np.ndarray:
    """(q, S): the refit's prior scale for each entry, smaller where the penalty weight is larger."""
    scale = design.live_sources / design.weights(c)
    return scale / np.sqrt(np.mean((1.0 + c * design.dissimilarity) ** -2.0))


def split_targets(
    sample: Sample, method: Method, pooled: bool, tolerances: Tolerances, workers: Workers
) -> list[Estimator]:
    """An estimator for each thread's share of the targets."""
    m = len(sample.design.y)
    # With gaps a target iterates until it settles, which must not depend on the targets it is grouped with.
    alone = tolerances.gap_rounds and any(map(len, sample.design.unobserved))
    shares = [slice(i, i + 1) for i in range(m)] if alone else workers.shares(m)
    return workers.each(lambda targets: Estimator(sample, targets, method, pooled, tolerances), shares)
