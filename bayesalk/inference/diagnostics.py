"""What a fit reports of itself, and whether its method can be trusted, in plain sentences."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ConfigDict, Field

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, check
from bayesalk._utils.settings import Settings
from bayesalk._utils.storage import storable
from bayesalk.compat import keeps
from bayesalk.compat.fits import OfRun
from bayesalk.errors import counted
from bayesalk.inference.draws import MIN_SUPPORT_EFFICIENCY

if TYPE_CHECKING:
    import xarray as xr

METHODS = ("laplace", "nuts")

MAX_R_HAT, MIN_ESS = 1.01, 400
MAX_LOST_SHARE = 1 / 3
"""Beyond this, means are off by 0.4 sd and more in the cases that quadrature can solve."""
MAX_SAVED_PARETO_K = 0.9
"""A fit that was saved without its lost share keeps the limit that it was made under."""
MIN_PLAIN_EFFICIENCY = 1 / (1 + 0.3**2)
"""At this efficiency, no mean of the plain Gaussian can be off by more than 0.3 sd."""
MAX_ERROR_PER_PARAMETER = 0.3
"""The same limit, for each parameter of a large model."""


@storable("run")
@keeps(OfRun)
class Run(Settings):
    """How a fit was made, and what the method reports of itself.

    Attributes
    ----------
    edits, unpredicted : tuple of str
        What was changed in the PyMC model, and the added variables that prediction leaves out.
    support_efficiency, hyper_ess : float
        Laplace: the effective share of the support points, and the effective sample size of the
        hyperparameters' means. ArviZ cannot see the latter, as the draws are shuffled.
    other_mode : bool
        Laplace: whether the hyperparameters' posterior was seen to have a second mode.
    efficiency, pareto_k : float
        Laplace: of the Gaussians' importance weights, in the worst block of coefficients. A
        large model is judged in runs of observations that determine 25 parameters each.
    lost_share : float, optional
        Laplace: the share of the exact posterior that the cap on those weights cuts off.
    error_per_parameter : float, optional
        Laplace, for a large model: the sd of the whole log weights per effective parameter,
        which bounds the error of a typical mean in posterior sds. For a variational fit, the
        largest gap to Laplace's means and sds.
    mode : dict
        Laplace: the mode of the hyperparameters.
    """

    # Two fields are stored under their released names.
    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    method: str
    seed: int
    chains: int
    edited: bool
    seconds: float
    skew_correction: bool | None = None
    sampler: str | None = None
    converged: bool = True
    support_efficiency: float = Field(default=1.0, alias="evenness")
    other_mode: bool = False
    efficiency: float = 1.0
    pareto_k: float = 0.0
    lost_share: float | None = None
    error_per_parameter: float | None = None
    hyper_ess: float | None = None
    edits: tuple[str, ...] = ()
    unpredicted: tuple[str, ...] = Field(default=(), alias="unfollowed")
    mode: dict[str, float] = Field(default_factory=dict)


def of_convergence(run: Run) -> Check:
    """Judge whether Laplace reached a mode."""
    return check(
        "convergence",
        run.converged,
        f"The Laplace fit {'converged' if run.converged else 'did not converge'}.",
        "Do not use its numbers: try method='nuts', or a simpler model.",
    )


def of_laplace(run: Run) -> Iterator[Check]:
    """Judge a Laplace fit by its convergence and its importance weights."""
    yield of_convergence(run)
    # Without `integrate` there are no support points, and so no weights to judge.
    if run.hyper_ess is not None or run.support_efficiency < 1:
        yield check(
            "hyperparameters",
            run.support_efficiency >= MIN_SUPPORT_EFFICIENCY and not run.other_mode,
            "The weights that average over the hyperparameters are "
            f"{run.support_efficiency:.0%} efficient{', and miss a mode' * run.other_mode}.",
            "Their posterior has an odd shape, such as two modes: check the fit with "
            "method='nuts'.",
        )
    better = "method='nuts'" if run.skew_correction else "skew_correction=True"
    remedy = f"The posterior is too far from normal for this fit to be trusted: use {better}."
    if (error := run.error_per_parameter) is not None:
        fact = f"The Gaussians miss the exact density by {error:.2f} sd per parameter."
        yield check("approximation", error <= MAX_ERROR_PER_PARAMETER, fact, remedy)
        if run.lost_share is None:
            # An earlier release saved this fit, and had no other measure of it.
            return
    fact = f"Against the exact density, the importance weights are {run.efficiency:.0%} efficient"
    if not run.skew_correction:
        # Weights that are not used must be nearly even.
        passed, fact = run.efficiency >= MIN_PLAIN_EFFICIENCY, f"{fact}."
    elif run.lost_share is None:
        passed = run.pareto_k <= MAX_SAVED_PARETO_K or run.efficiency > 0.9
        fact += f" with a Pareto k of {run.pareto_k:.2f}."
    else:
        passed = run.lost_share <= MAX_LOST_SHARE
        fact += f", and the draws miss about {run.lost_share:.0%} of the posterior."
    yield check("approximation", passed, fact, remedy)


def of_variational(run: Run) -> Check:
    """Judge draws that are no chains by how far they lie from a Laplace fit."""
    fact, error = "No Laplace fit is possible to compare the draws with.", run.error_per_parameter
    if error is not None:
        fact = f"The draws miss a Laplace fit's means or sds by up to {error:.2f} sd."
    passed = error is not None and error <= MAX_ERROR_PER_PARAMETER
    return check("approximation", passed, fact, "Do not trust their intervals: use pm.sample.")


def of_nuts(draws: "xr.Dataset", diverging: Floats | None) -> Iterator[Check]:
    """Judge chains by R-hat and effective sample size, and by divergences if they can have any."""
    import arviz as az

    draws = draws[[name for name, values in draws.items() if float(values.std()) > 0]]
    # NaN, as from a single chain, fails the comparison.
    r_hat = float(np.max([values.to_numpy().max() for values in az.rhat(draws).values()]))
    ess = float(np.min([values.to_numpy().min() for values in az.ess(draws).values()]))
    yield check(
        "r_hat",
        r_hat <= MAX_R_HAT,
        f"The largest R-hat is {r_hat:.3f}.",
        f"The chains have not been shown to agree, which needs {MAX_R_HAT} or less. "
        + ("Run four chains." if draws.sizes["chain"] < 4 else "Raise draws and tune."),
    )
    yield check(
        "ess",
        ess >= MIN_ESS,
        f"The smallest bulk effective sample size is {ess:.0f}.",
        f"Take more draws, to reach {MIN_ESS}.",
    )
    if diverging is None:
        return
    divergences = int(diverging.sum())
    yield check(
        "divergences",
        divergences == 0,
        f"NUTS had {counted(divergences, 'divergence')}.",
        "Part of the posterior may be missed: raise target_accept, to 0.95 or more.",
    )
