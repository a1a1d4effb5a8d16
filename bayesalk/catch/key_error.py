"""The key's error, carried through the catch at age into the fit.

Each replicate of the key gives every haul another catch at age. The coefficients' mode is found
again for each, with the hyperparameters held, and the index moves as it does between the modes.
All replicates are searched together, by conjugate gradients that reuse the fit's one factorisation.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.catch.definition import CatchPart, counts_as_caught
from bayesalk.catch.families.base import FAMILIES, CatchFamily, Presence
from bayesalk.catch.families.poisson_link import PoissonLink
from bayesalk.catch.grid import Grid
from bayesalk.catch.hauls import Hauls
from bayesalk.catch.means import passed_to_hauls
from bayesalk.catch.prediction import Drawn, totals
from bayesalk.errors import holding_warnings, warn
from bayesalk.inference import laplace
from bayesalk.lgm.coefficients import CoefficientPrior
from bayesalk.lgm.regression import Regression
from bayesalk.lgm.stack import stacks
from bayesalk.spatial.box import Box

LEAST_FACTOR = 0.01
ROUNDING = 1e-5
"""The errors have single precision, so a catch that falls below this share of itself is 0."""
TOLERANCE, MOST_STEPS = 1e-3, 100
"""A search ends when the gain that is left is this share of what it was at the start."""
REACH = 2.0
"""One step moves no linear predictor further."""
AT_ONCE = 100


def refitted(
    parts: Sequence[Drawn], response: str, errors: Floats, weights: Floats | None
) -> list[Drawn]:
    """Return a response's parts at their mode, and then at that of each replicate of the key.

    `errors` is (replicate, haul), and `weights` are the hauls' in a refit.
    """
    layout = parts[0].part.layout
    catch, hauls = layout.hauls[response], layout.hauls
    catches = []
    for error in errors:
        own = (catch + error).where(catch + error > ROUNDING * catch, 0)
        catches.append(own.to_numpy() * counts_as_caught(own, hauls, layout.spec.absent_below))
    return [_modes(drawn, catches, catch.mean(), weights) for drawn in parts]


def _likelihood(part: CatchPart, catch: Floats, unit: float) -> tuple[CatchFamily, Floats]:
    """Return a part's likelihood of another catch in all the hauls, and 1 for each that counts."""
    family, every = FAMILIES[part.layout.spec.family], np.ones(len(catch))
    if isinstance(part.likelihood, Presence):
        return Presence(part.name, catch > 0), every
    if isinstance(part.likelihood, PoissonLink):
        return PoissonLink(part.name, catch, family, unit), every
    if family.is_delta:
        return family(part.name, np.where(catch > 0, catch, unit), unit), every * (catch > 0)
    return family(part.name, catch, unit), every


class _Search:
    """Finds a part's mode for many other catches, from its own mode and curvature."""

    def __init__(self, drawn: Drawn, unit: float) -> None:
        part, draws = drawn
        target = whole = part.target()
        if part.weights is not None:
            target = part.target_for(part.likelihood_for(part.weights))
        if len(part.data) < len(part.hauls):
            # A replicate can give a catch to a haul that had none.
            family = _likelihood(part, np.ones(len(part.hauls)), unit)[0]
            whole = Regression(part.hauls, part.terms, family, offset=part.haul_offset).target()
        hyper = np.array([own.unconstrain(draws[k]).mean() for k, own in part.priors.items()])
        self.start, self.values = (
            laplace.conditional(target, hyper),
            target.hyperprior.values(hyper),
        )
        self.prior = CoefficientPrior(target.designs, self.values)
        self.stacks = [stack.at(self.values) for stack in stacks(whole.groups)]
        self.rows = np.concatenate([group.rows for group in whole.groups])
        self.ends = np.cumsum([stack.offset.shape[1] for stack in self.stacks])[:-1]
        centre = target.mean + self.prior.times(self.start.mode[None])
        self.eta = np.concatenate([stack.predictor(centre)[:, 0] for stack in self.stacks], axis=1)

    def _gradient(self, score: Floats) -> Floats:
        """Carry a score by (predictor, row) to the coefficients."""
        gradient = np.zeros(len(self.start.mode))
        for stack, own in zip(self.stacks, np.split(score, self.ends, axis=1), strict=True):
            stack.add_gradient(gradient, own)
        return gradient

    def modes(self, data: Sequence[tuple[CatchFamily, Floats]]) -> tuple[Floats, bool]:
        """Return the latent mode of each likelihood with its weights, and whether all are found."""
        latent, eta = np.tile(self.start.mode, (len(data), 1)), [self.eta] * len(data)
        direction, last = np.zeros((2, *latent.shape))
        left, first, gain = np.arange(len(data)), None, np.full(len(data), np.inf)
        for _ in range(MOST_STEPS):
            active = left.tolist()
            scores = (data[k][0].gradient(eta[k], self.values)[1] * data[k][1] for k in active)
            slopes = np.array([*map(self._gradient, scores)])
            gradient = self.prior.times(slopes, transposed=True) - latent[left]
            newton = self.start.precision.solve(gradient)
            # Polak and Ribière's share of the last direction.
            share = np.vecdot(newton, gradient - last[left]).clip(0) / gain[left]
            direction[left] = newton + share[:, None] * direction[left]
            last[left], gain[left] = gradient, np.vecdot(newton, gradient)
            first = gain.copy() if first is None else first
            if not len(left := left[~(gain[left] <= TOLERANCE * first[left] + 1e-9)]):
                break
            moves = self.prior.times(direction[left])
            changes = np.concatenate([stack.effect(moves) for stack in self.stacks], axis=2)
            for k, change in zip(left, changes.swapaxes(0, 1), strict=True):
                curvature = data[k][0].curvature(eta[k], self.values) * data[k][1]
                bend = max((change * change[:, None] * curvature).sum(), 0)
                size = last[k] @ direction[k] / (bend + direction[k] @ direction[k])
                size /= max(np.abs(size * change).max() / REACH, 1)
                latent[k] += size * direction[k]
                eta[k] = eta[k] + size * change
        return latent, not len(left)


def _modes(drawn: Drawn, catches: Sequence[Floats], unit: float, weights: Floats | None) -> Drawn:
    part, search = drawn.part, _Search(drawn, unit)
    rows, counts = search.rows, 1.0 if weights is None else weights[search.rows]
    modes, converged = [search.start.mode[None]], search.start.converged
    for start in range(0, len(catches), AT_ONCE):
        data = (_likelihood(part, catch[rows], unit) for catch in catches[start : start + AT_ONCE])
        found, is_done = search.modes([(family, own * counts) for family, own in data])
        modes.append(found)
        converged &= is_done
    if not converged:
        warn(
            f"{part.name}: a refit to another key did not converge, so the key's error is inexact."
        )
    latent = np.vstack(modes)
    hyper = part.hyperprior.values(np.tile(search.start.hyper, (len(latent), 1)))
    # With no sd, a level without hauls is at its mean for every key, and adds no noise of its own.
    steady = {name: np.zeros(len(latent)) for name in part.priors if name.endswith("_sd")}
    return Drawn(part, part.variables(hyper, latent) | steady)


def _through_fit(modes: Sequence[Sequence[Drawn]], grid: Grid) -> Iterator[Floats]:
    for parts in modes:
        with holding_warnings():  # The index itself has warned of the grid.
            sums = totals(parts, grid, grid.years)
        yield sums[1:] / np.where(sums[0] > 0, sums[0], np.inf)


def _by_nearest_hauls(hauls: Hauls, grid: Grid) -> Floats:
    """Let each cell pass its weight to the year's nearest hauls, and take a ratio of totals."""
    table, errors, box = hauls.table, hauls.key_errors, Box.around(hauls.table)
    factors = np.ones((max(len(errors), 1), len(grid.years), len(grid.areas), errors.shape[2]))
    for number, year in enumerate(grid.years if len(errors) else ()):
        if len(own := table[table["year"] == year]):
            weight = passed_to_hauls(box.km(grid.cells), grid.weights_in(year), box.km(own))
            total = weight @ own[hauls.responses].to_numpy()
            factors[:, number] += weight @ errors[:, own.index] / np.where(total > 0, total, np.inf)
    return factors


def key_factors(hauls: Hauls, grid: Grid, modes: Sequence[Sequence[Drawn]]) -> Floats:
    """Return factors of mean 1 for the key's error, as (replicate, year, area, response).

    `modes` has each response's parts from `refitted`. A fit that cannot be refitted has none, and
    its index moves in proportion to the catch of the hauls that are nearest to the cells.
    """
    own = np.stack([*_through_fit(modes, grid)], -1) if modes else _by_nearest_hauls(hauls, grid)
    factors = np.maximum(own, LEAST_FACTOR)
    return np.asarray(factors / factors.mean(axis=0))
