"""What a fit reports of itself, and whether its method can be trusted, in plain sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings
from bayesalk.errors import counted
from bayesalk.inference.draws import MIN_EVENNESS

if TYPE_CHECKING:
    import xarray as xr

METHODS = ("laplace", "nuts")

MAX_R_HAT, MIN_ESS = 1.01, 400
MIN_EFFICIENCY = 0.1
MAX_PARETO_K = 0.9
"""Above the usual 0.7, as it is the greatest of several estimates, each with an sd near 0.15."""
MIN_PLAIN_EFFICIENCY = 1 / (1 + 0.3**2)
"""At this efficiency, no mean of the plain Gaussian can be off by more than 0.3 sd."""


class Run(Settings):
    """How a fit was made, and what the method reports of itself.

    A Laplace fit has the ``evenness``, ``efficiency`` and ``pareto_k`` of its importance weights.
    """

    method: str
    seed: int
    chains: int
    edited: bool
    seconds: float
    skew_correction: bool | None = None
    sampler: str | None = None
    converged: bool = True
    evenness: float = 1.0
    efficiency: float = 1.0
    pareto_k: float = 0.0
    mode: dict[str, float] = Field(default_factory=dict)


class Finding(NamedTuple):
    """The outcome of one check. A failed one's message includes the remedy."""

    check: str
    passed: bool
    message: str


@dataclass(frozen=True)
class Checks:
    """The findings on a fit. True if all have passed."""

    findings: tuple[Finding, ...]

    @property
    def failed(self) -> list[Finding]:
        """The findings that call for attention."""
        return [each for each in self.findings if not each.passed]

    def summary(self) -> pd.DataFrame:
        """Return the findings as a table of ``check``, ``passed`` and ``message``."""
        return pd.DataFrame(list(self.findings))

    def __bool__(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        return "\n".join(f"{'ok  ' if f.passed else 'FAIL'} {f.message}" for f in self.findings)


def finding(check: str, passed: object, fact: str, remedy: str) -> Finding:
    """State a fact, with the remedy if the check has failed."""
    return Finding(check, bool(passed), fact if passed else f"{fact} {remedy}")


def of_laplace(run: Run) -> Iterator[Finding]:
    """Judge a Laplace fit by its convergence and its importance weights."""
    yield finding(
        "convergence",
        run.converged,
        f"The Laplace fit {'converged' if run.converged else 'did not converge'}.",
        "Do not use its numbers: try method='nuts', or a simpler model.",
    )
    yield finding(
        "hyperparameters",
        run.evenness >= MIN_EVENNESS,
        f"The hyperparameters' support points are {run.evenness:.0%} efficient.",
        "Their posterior is far from normal, so check the fit with method='nuts'.",
    )
    # Weights that are not used must be nearly even. Those that are used need only be stable.
    better = "method='nuts'" if run.skew_correction else "skew_correction=True"
    needed = MIN_EFFICIENCY if run.skew_correction else MIN_PLAIN_EFFICIENCY
    yield finding(
        "approximation",
        run.efficiency >= needed and (run.pareto_k <= MAX_PARETO_K or run.efficiency > 0.9),
        f"Against the exact density, the Gaussians' importance weights are {run.efficiency:.0%} "
        f"efficient with a Pareto k of {run.pareto_k:.2f}.",
        f"The posterior is too far from normal for this fit to be trusted: use {better}.",
    )


def of_nuts(draws: "xr.Dataset", diverging: Floats) -> Iterator[Finding]:
    """Judge chains by R-hat, effective sample size and divergences."""
    import arviz as az

    draws = draws[[name for name, values in draws.items() if float(values.std()) > 0]]
    # NaN, as from a single chain, fails the comparison.
    r_hat = float(np.max([values.to_numpy().max() for values in az.rhat(draws).values()]))
    ess = float(np.min([values.to_numpy().min() for values in az.ess(draws).values()]))
    divergences = int(diverging.sum())
    yield finding(
        "r_hat",
        r_hat <= MAX_R_HAT,
        f"The largest R-hat is {r_hat:.3f}.",
        f"Above {MAX_R_HAT} the chains have not mixed: run four chains with more draws and tune.",
    )
    yield finding(
        "ess",
        ess >= MIN_ESS,
        f"The smallest bulk effective sample size is {ess:.0f}.",
        f"Take more draws, to reach {MIN_ESS}.",
    )
    yield finding(
        "divergences",
        divergences == 0,
        f"NUTS had {counted(divergences, 'divergence')}.",
        "Part of the posterior may be missed: raise target_accept, to 0.95 or more.",
    )
