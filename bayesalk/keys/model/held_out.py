"""How well a fitted key predicts the ages of hauls that are left out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed
from bayesalk._utils.progress import progress_bar
from bayesalk.errors import InputError, counted, warn
from bayesalk.inference import laplace
from bayesalk.inference.bfgs import maximise
from bayesalk.keys.model.definition import KeyDefinition
from bayesalk.lgm.posterior import Posterior

PAIRS_OF_DRAWS = 100


def can_refit(definition: KeyDefinition, posterior: Posterior) -> bool:
    """Return whether the fast route has the fit's density, and there is a haul to spare."""
    return definition.is_linear and not posterior.run.edited and len(definition.sample.hauls) > 1


def held_out_key(
    definition: KeyDefinition, posterior: Posterior, folds: int, progress: bool = False
) -> Floats:
    """Return each fish's key of the age as read, from a refit without its fold of hauls.

    The hyperparameters stay at their posterior mean, and the coefficients get a new Gaussian. Its
    mean is moved from the mode to correct for skewness, as in the fit.
    """
    if not can_refit(definition, posterior):
        raise InputError(
            "Leaving out hauls needs two or more, and an unedited model that Laplace can fit."
        )
    sample, rng, target = definition.sample, np.random.default_rng(0), definition.target()
    hyper = np.array(
        [p.unconstrain(posterior.variables[name]).mean() for name, p in definition.priors.items()]
    )
    values = definition.hyperprior.values(np.tile(hyper, (2 * PAIRS_OF_DRAWS, 1)))
    haul = pd.factorize(sample.cells["haul"])[0]
    fold, key = rng.permutation(haul.max() + 1)[haul] % folds, np.empty(sample.counts.shape)
    with threadpool_limits(1), progress_bar("Refits", fold.max() + 1, progress) as tick:
        whole = laplace.conditional(target, hyper)
        shift = np.zeros_like(whole.mode)
        normals = rng.normal(size=(PAIRS_OF_DRAWS, len(shift)))
        for is_held in (fold == number for number in range(fold.max() + 1)):
            rest: laplace.Target = definition.target_for(
                definition.likelihood_of(sample.counts * ~is_held[:, None])
            )
            point = laplace.conditional(rest, hyper, whole, laplace.LOOSE)
            expected = rest.expected_log_density(hyper, point.precision, rng)
            mean, _ = maximise(expected, point.mode + shift, point.precision, laplace.LOOSE, 50)
            shift = mean - point.mode
            if not point.converged:
                warn(f"{definition.title}: a refit without some hauls did not converge.")
            steps = point.precision.correlate(normals)
            draws = definition.variables(values, mean + np.vstack([steps, -steps]))
            key[is_held] = definition.mean_key(draws, sample.cells[is_held], as_read=True)
            tick()
    return key[sample.fish_cell]


@dataclass(frozen=True, eq=False, repr=False)
class HaulLOO(Displayed):
    """A key's log score on hauls that it has not seen. Get one from `ALKFit.loo`.

    Attributes
    ----------
    pointwise : DataFrame
        By haul, the number of ``fish`` and the sum ``elpd`` of their ages' log probabilities.
    folds : int
        Into how many groups the hauls were dealt.
    """

    pointwise: pd.DataFrame
    folds: int

    @property
    def elpd(self) -> float:
        """The sum over all hauls. Of two keys on the same fish, the higher is better."""
        return float(self.pointwise["elpd"].sum())

    @property
    def log_loss(self) -> float:
        """The mean negative log probability of a fish's age, as in `rank_keys`."""
        return -self.elpd / float(self.pointwise["fish"].sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd` for this number of fish, from the spread between hauls."""
        excess = self.pointwise["elpd"] + self.log_loss * self.pointwise["fish"]
        return float(excess.std() * np.sqrt(len(excess)))

    def _blocks(self) -> Iterator[str]:
        hauls = len(self.pointwise)
        how = "one at a time" if self.folds >= hauls else f"in {self.folds} folds"
        yield f"Prediction of the ages of {counted(hauls, 'haul')}, left out {how}"
        yield f"elpd {self.elpd:.1f} (se {self.se:.1f}), log loss per fish {self.log_loss:.3f}"
