"""How far each prior moves the index, by power-scaling."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Alert, Displayed, failure
from bayesalk.errors import InputError, require_number, warn
from bayesalk.inference.importance import pareto_k
from bayesalk.keys.model.fit import ALKFit
from bayesalk.lgm.fit import At, Fit
from bayesalk.lgm.priors import Prior
from bayesalk.validation.cross_validation import HIGH_PARETO_K
from bayesalk.validation.estimates import Estimated, estimated, index_table, require_fit

FLAT = 1e-6
"""A log prior that varies less than this over the draws is flat, and no power changes it."""


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Displayed):
    """How the index moves as each prior is raised to a power. Get one from `prior_sensitivity`.

    Attributes
    ----------
    shifts : DataFrame
        By ``prior``, ``power``, year and age: the ``shift`` of the posterior mean in standard
        errors, its ``mc_error`` if the draws are independent, and the ``pareto_k`` of the
        importance weights. Above 0.7 the shift is in doubt.
    """

    shifts: pd.DataFrame
    _fit: Fit
    _estimated: Estimated
    _log_priors: dict[str, Floats]

    def summary(self) -> pd.DataFrame:
        """Return each prior's row of `shifts` with the largest shift, the largest first."""
        order = self.shifts["shift"].abs().sort_values(ascending=False, kind="stable").index
        return self.shifts.loc[order].drop_duplicates("prior").reset_index(drop=True)

    @cached_property
    def idata(self) -> Any:
        """The draws and each log prior, for ``psense_summary`` and its plots in ArviZ 1."""
        import xarray as xr

        from bayesalk.inference.container import arviz_container

        fit, (name, labels, draws, *_) = self._fit, self._estimated
        parts = ((p.definition, p.posterior.variables) for p in fit.parts.values())
        likelihoods = {own.observed_name: own.log_likelihood(at).sum(axis=1) for own, at in parts}

        def labelled(values: Floats) -> xr.DataArray:
            by_chain = values.reshape(fit.run.chains, -1, *values.shape[1:])
            dims = ("chain", "draw", "quantity")[: by_chain.ndim]
            names = np.arange(len(by_chain)), np.arange(by_chain.shape[1]), quantities
            return xr.DataArray(by_chain, dict(zip(dims, names, strict=False)), dims)

        quantities = [" ".join(row) for row in labels.astype(str).to_numpy()]
        groups = {
            "posterior": {name.replace(" ", "_"): draws},
            "log_prior": self._log_priors,
            "log_likelihood": likelihoods,
        }
        return arviz_container(
            {k: xr.Dataset({n: labelled(v) for n, v in own.items()}) for k, own in groups.items()}
        )

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"The most that each prior moves the {self._estimated.name}, in standard errors"
        table = self.summary()
        yield table.assign(**table[["power", "shift", "mc_error", "pareto_k"]].map("{:.2f}".format))
        yield from map(Alert, _doubts(self.shifts))
        yield from map(failure, self._estimated.failed_checks)


def prior_sensitivity(
    fit: Fit, over: Any = None, *, at: At = None, power: float = 2.0
) -> PriorSensitivity:
    """Say how far the index moves as each prior in turn is made stronger and weaker.

    Each prior's density is raised to a power, and the draws are weighted to match, so nothing is
    fitted again. The priors are those of the hyperparameters and of the fixed effects.

    Parameters
    ----------
    fit : Fit
    over : Survey, DataFrame or path, optional
        For a key, the survey whose index is followed, in its whole standard error. For a catch
        model, any grid: the log index is followed, in posterior sds. For any other model, the mean
        prediction by year is followed in posterior sds, at the fitted rows or at those given here.
    at : dict, optional
        A value for each column that the grid or the rows lack.
    power : float, default 2
        Each prior is raised to this power and to its inverse. The power 2 halves the mean of an
        exponential prior, and the variance of a normal one.

    Returns
    -------
    PriorSensitivity

    References
    ----------
    Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. (2024). Detecting and diagnosing
    prior and likelihood sensitivity with power-scaling. Statistics and Computing 34, 57.

    Examples
    --------
    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=3, hauls=100).hauls
    >>> fit = ba.CatchModel(hauls, formula="age1 ~ 0 + C(year) + s(depth)").fit()
    >>> bool(ba.prior_sensitivity(fit).summary()["shift"].abs().max() < 0.3)
    True
    """
    require_fit("fit", fit)
    require_number("power", power, above=True)
    if power == 1:
        raise InputError("The power 1 changes no prior. Give another, such as 2.")
    if fit.run.edited or fit.is_refit:
        raise InputError(
            "The draws of a refit or of an edited pymc_model do not follow the model's own priors. "
            "Give a plain fit, with any other priors as priors=."
        )
    found = estimated(fit, over, at)
    se = found.draws.std(axis=0, ddof=1)
    if isinstance(fit, ALKFit):
        se = index_table(fit, over, at)["se"].to_numpy()
    scores = (found.draws - found.draws.mean(axis=0)) / np.where(se == 0, np.inf, se)
    parts, tables, log_priors = [*fit.parts.values()], [], {}
    for number, part in enumerate(parts):
        # Parts share no variable, so a prior can only move the response that its part is of.
        is_own = (found.response == number * len(fit.responses) // len(parts)) | (len(parts) == 1)
        for name, log_prior in _log_priors(part):
            log_priors[name] = log_prior
            for each in sorted([power, 1 / power]):
                columns = _reweighted(scores[:, is_own], (each - 1) * log_prior)
                table = found.labels[is_own].assign(prior=name, power=each, **columns)
                tables.append(table[["prior", "power", *found.labels, *columns]])
    shifts = pd.concat(tables, ignore_index=True)
    for message in _doubts(shifts):
        warn(message)
    return PriorSensitivity(shifts, fit, found, log_priors)


def _log_priors(part: Fit) -> Iterator[tuple[str, Floats]]:
    """Yield the log density under each draw of the priors that read no hyperparameter."""
    definition, draws = part.definition, part.posterior.variables
    for name, prior in definition.priors.items():
        yield name, _log_density(prior, draws[name])
    standard = definition.standardised(draws)
    for name in (term.name for term in definition.terms if not term.priors):
        z = standard[f"{name}_z"]
        yield name, -np.square(z).reshape(len(z), -1).sum(axis=1) / 2


def _log_density(prior: Prior, values: Floats) -> Floats:
    """Return the log density of a hyperparameter itself, and not of its log or logit."""
    lower, upper = prior.bounds
    slope = (values - lower) * (1 if upper == np.inf else (upper - values) / (upper - lower))
    return np.asarray(prior.log_density(prior.unconstrain(values)) - np.log(slope))


def _reweighted(scores: Floats, log_weights: Floats) -> dict[str, Any]:
    """Return the weighted means of centred draws, with their error as a change from 0."""
    if np.ptp(log_weights) < FLAT:
        return dict.fromkeys(["shift", "mc_error", "pareto_k"], 0.0)
    weights = special.softmax(log_weights)
    shift = weights @ scores
    influence = weights[:, None] * (scores - shift) - scores / len(scores)
    error = np.linalg.norm(influence, axis=0)
    return {"shift": shift, "mc_error": error, "pareto_k": pareto_k(log_weights)}


def _doubts(shifts: pd.DataFrame) -> Iterator[str]:
    if names := ", ".join(shifts.loc[shifts["pareto_k"] > HIGH_PARETO_K, "prior"].unique()):
        yield (
            f"A few draws decide the shifts for {names}, as Pareto k is above {HIGH_PARETO_K}. "
            "Give a power nearer 1, or fit again with another prior."
        )
