"""What every fit has: draws, an ArviZ container, checks, a printed form and a file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Bools, Floats
from bayesalk._utils.checks import Check, Checks, check
from bayesalk._utils.output import figure
from bayesalk._utils.parallel import Cluster
from bayesalk._utils.storage import storable
from bayesalk.compat import keeps
from bayesalk.compat.fits import OfFit
from bayesalk.errors import InputError, counted, printable, require_count
from bayesalk.inference.diagnostics import Run, of_convergence, of_laplace, of_nuts, of_variational
from bayesalk.lgm import resampling
from bayesalk.lgm.checks import of_regression
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.refit import Refitter, why_no_refit
from bayesalk.lgm.regression import chunks, count_draws

if TYPE_CHECKING:
    import xarray as xr

PRIOR_DRAWS = 500
At = Mapping[str, Any] | None
FOR_LEAVING_OUT = ("ship", "country", "gear")


@keeps(OfFit)
class Fit:
    """Posterior draws of a model of one or more parts.

    Attributes
    ----------
    definition : Definition or Parts
        The data, terms, likelihood and priors.
    posterior : Posterior
        The draws as plain arrays. `idata` has them for ArviZ, and `trace` for PyMC's functions.
    cluster : Cluster
        Where many refits run.
    """

    kind: ClassVar[str] = ""
    """The name by which a saved file says which class opens it."""
    unit: ClassVar[str] = "rows"
    predicted: ClassVar[str] = "mean"
    """What `observations` are, and what `predict` gives."""
    is_relative: ClassVar[bool] = False
    """Whether the level of a series of estimates is arbitrary, so that only its shape matters."""
    cluster = Cluster()
    _failed_before: Sequence[Check] = ()

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            storable(cls.kind)(cls)

    def __init__(self, definition: Any, posterior: Posterior) -> None:
        self.definition, self.posterior = definition, posterior

    @property
    def run(self) -> Run:
        """How the fit was made: its ``method``, ``seed``, ``seconds``, and Laplace's ``mode``."""
        return self.posterior.run

    @cached_property
    def _parts(self) -> dict[str, "Fit"]:
        pairs = zip(self.definition.parts, self.posterior.parts.items(), strict=False)
        return {name: Fit(part, own) for part, (name, own) in pairs}

    @property
    def parts(self) -> dict[str, "Fit"]:
        """The fit of each part by the name of what it observes, with its own ``run``."""
        return self._parts or {self.definition.observed_name: self}

    @property
    def observations(self) -> pd.DataFrame:
        """A row for each unit that was fitted, such as a haul or an aged fish."""
        return pd.DataFrame(self.definition.observations, copy=True)

    @property
    def is_refit(self) -> bool:
        """Whether `refit` made this fit."""
        return self.definition.weights is not None

    @property
    def responses(self) -> pd.Index:
        """The columns of `predict`."""
        return pd.Index([*self.parts], name="response")

    def by_response(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give a table's column ``response`` the name and the labels that the user knows."""
        return table.rename(columns={"response": self.responses.name or "response"})

    def expected_draws(
        self, frame: pd.DataFrame, at: At = None
    ) -> Iterator[tuple[Any, int, Floats]]:
        """Yield positions of rows, that of a response, and its expected value as (row, draw)."""
        for number, fit in enumerate(self.parts.values()):
            part, draws = fit.definition, fit.posterior.variables
            if getattr(part, "predictors", None) != 1:
                raise InputError(
                    "predict needs a regression with one linear predictor. Use fit.draws, or "
                    "fit.definition.linear_predictor."
                )
            for some in chunks(len(frame), draws):
                eta = part.linear_predictor(draws, frame[some].assign(**at or {}))[0]
                yield some, number, part.likelihood.mean(eta, draws)

    def predict(self, frame: pd.DataFrame, *, at: At = None) -> pd.DataFrame:
        """Return the posterior mean of the expected value, at an offset of 0.

        Parameters
        ----------
        frame : DataFrame
            With the columns that the terms read.
        at : dict, optional
            One value for each column that `frame` lacks, such as ``{"gear": "GOV"}``.

        Returns
        -------
        DataFrame
            A column for each response, indexed like `frame`.
        """
        means = [(rows, n, own.mean(axis=1)) for rows, n, own in self.expected_draws(frame, at)]
        values = np.empty((len(frame), len(self.responses)))
        for rows, number, mean in means:
            values[rows, number] = mean
        return pd.DataFrame(values, frame.index, self.responses.rename(None))

    def predict_draws(self, frame: pd.DataFrame, *, at: At = None) -> "xr.DataArray":
        """Return the draws behind `predict`, by ``chain``, ``draw``, ``row`` and ``response``."""
        pieces = list(self.expected_draws(frame, at))
        values = np.empty((count_draws(self.posterior.variables), len(frame), len(self.responses)))
        for rows, number, own in pieces:
            values[:, rows, number] = own.T
        return self.by_row(values, frame)

    def by_row(self, values: Floats, frame: pd.DataFrame) -> "xr.DataArray":
        """Label predictions that are given as (draw, row, response)."""
        import xarray as xr

        coords = {"row": frame.index.to_numpy(), self.responses.name: [*self.responses]}
        by_chain = values.reshape(
            self.run.chains, len(values) // self.run.chains, *values.shape[1:]
        )
        return xr.DataArray(by_chain, coords, ("chain", "draw", *coords), name=self.predicted)

    @cached_property
    def _refitters(self) -> dict[str, Refitter]:
        return {}

    def refit(self, weights: ArrayLike, *, draws: int = 200) -> Self:
        """Fit the coefficients again to weighted data, with the hyperparameters held.

        They stay at their posterior mean, so a refit takes a small part of a fit's time, and
        leaves out their uncertainty. The terms keep their levels, knots and bases. Every refit
        takes the same random numbers, so that two differ by their data and hardly by chance.

        Parameters
        ----------
        weights : array
            How many times each row of `observations` counts. 0 or False leaves it out.
        draws : int, default 200

        Returns
        -------
        Fit
            Of the same kind, with the same predictions and indices.
        """
        require_count("draws", draws, 2)
        own = _checked_weights(weights, self.definition.observations)
        definition = self.definition.weighted(own)
        refitters, by_name = self._refitters, {}
        with threadpool_limits(1):
            for part, (name, fit) in zip(definition.parts, self.parts.items(), strict=True):
                if name not in refitters:
                    refitters[name] = Refitter(fit.definition, fit.posterior)
                by_name[name] = refitters[name].posterior(part.weights, -(-draws // 2))
        other = copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        joined = Posterior.joined(by_name, self.run.seed)
        other.definition, other._refitters = definition, refitters
        other._failed_before = self._failed_before if self.is_refit else self.check().failed
        other.posterior = joined if self._parts else by_name[definition.observed_name]
        return other

    def require_refit(self) -> None:
        """Refuse a fit that cannot be refitted, with the reason."""
        for fit in self.parts.values():
            if reason := why_no_refit(fit.definition, fit.posterior):
                raise InputError(reason)

    def for_refits(self) -> Self:
        """Return a fit that refits as this one does, and is small enough to send to workers."""
        return self.refit(np.ones(len(self.definition.observations)), draws=2)

    def estimator(self, grid: Any = None, at: At = None) -> Callable[[Any], pd.DataFrame]:
        """Return the function that gives a refit's result, by year and response."""
        return partial(
            _mean_prediction, (self.observations if grid is None else grid).assign(**at or {})
        )

    def log_predictive(self, is_chosen: Bools) -> Floats:
        """Return the log posterior predictive density of some `observations`, over all parts."""
        scores = np.zeros(len(is_chosen))
        for fit, at in zip(self.parts.values(), self.definition.positions(), strict=True):
            if len(rows := np.flatnonzero(is_chosen[at])):
                density = fit.definition.log_likelihood_at(fit.posterior.variables, rows)
                scores[at[rows]] += special.logsumexp(density, axis=0, b=1 / len(density))
        return scores[is_chosen]

    def retrospective(
        self, peels: int = 5, grid: pd.DataFrame | None = None, *, at: At = None
    ) -> resampling.IndexRetrospective:
        """Refit without the last year, the last two and so on, with the hyperparameters held.

        A catch model's index is followed. Its level is arbitrary, so a change is taken after
        matching geometric means. For any other model, it is each year's mean of `predict`.

        Parameters
        ----------
        peels : int, default 5
        grid : DataFrame, optional
            A catch model's grid, or the rows to predict at in place of the `observations`.
        at : dict, optional
            As for `predict`.

        Returns
        -------
        IndexRetrospective
            With the ``runs`` and the ``rho`` of Mohn (1999, ICES J. Mar. Sci. 56, 473-488).
        """
        return resampling.retrospective(self, peels, grid, at)

    @property
    def factors(self) -> list[str]:
        """The usual columns for `leave_out`, as far as they vary."""
        rows, terms = self.definition.observations, getattr(self.definition.parts[-1], "terms", ())
        own = (term.group for term in terms if term.columns == (term.group,) != ("year",))
        names = (name for name in dict.fromkeys([*FOR_LEAVING_OUT, *own]) if name in rows)
        return [name for name in names if len(set(rows[name].dropna()) - {""}) > 1]

    def leave_out(
        self, by: str | None = None, grid: pd.DataFrame | None = None, *, at: At = None
    ) -> pd.DataFrame:
        """Refit without each ship, country or gear in turn, with the hyperparameters held.

        Parameters
        ----------
        by : str, optional
            A column of `observations`. By default the first of `factors`.
        grid, at : optional
            As for `retrospective`, which also says what is followed.

        Returns
        -------
        DataFrame
            The ``index`` by what was ``left_out``, year and age, and its relative ``change``.
        """
        return resampling.leave_out(self, by, grid, at)

    def loo(self, folds: int | None = None, progress: bool = True) -> resampling.HaulLOO:
        """Score the model by leaving out one haul at a time, as a haul is the unit of sampling.

        Each haul is predicted by a `refit` without it. No importance weights are involved, so
        there is no Pareto k. ``arviz.loo`` on `idata` leaves out single observations instead, and
        keeps their haul's effect.

        Parameters
        ----------
        folds : int, optional
            Leave out the hauls in this many random groups, which is faster for many years.
        progress : bool, default True

        Returns
        -------
        HaulLOO
            With ``elpd``, ``se``, ``log_loss`` and the ``pointwise`` table by haul.
        """
        return resampling.loo(self, folds, progress)

    def split_half(self, splits: int = 5, seed: int = 0) -> pd.DataFrame:
        """Measure how far refits to two random halves of each year's hauls lie apart.

        Returns
        -------
        DataFrame
            By age or response, the variance ``model_error`` of the log of what `retrospective`
            follows, in one half, and its ``se`` over the splits. It does not count a bias.
        """
        return resampling.split_half(self, splits, seed)

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The draws of the hyperparameters, one row each. A range is in km."""
        variables = self.posterior.variables
        columns = {name: variables[name] for name in self.definition.priors}
        return pd.DataFrame(columns, range(count_draws(variables)))

    def _labelled(self, variables: Mapping[str, Any], chains: int | None = None) -> "xr.Dataset":
        """Label draws. The axes of a variable that a user has added are numbered."""
        import xarray as xr

        chains, arrays = chains or self.run.chains, {}
        for name, values in variables.items():
            numbered = [f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
            by_chain = values.reshape(chains, len(values) // chains, *values.shape[1:])
            arrays[name] = ("chain", "draw", *self.definition.dims.get(name, numbered)), by_chain
        return self._with_coordinates(xr.Dataset(arrays))

    def _with_coordinates(self, dataset: "xr.Dataset") -> "xr.Dataset":
        known = self.definition.coordinates
        return dataset.assign_coords(
            {dim: list(known.get(dim, range(size))) for dim, size in dataset.sizes.items()}
        )

    def _readable(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        hidden = self.definition.hidden
        readable = {name: values for name, values in variables.items() if name not in hidden}
        return readable | self.definition.derived(variables)

    @property
    def draws(self) -> "xr.Dataset":
        """Every free variable and every term's coefficients: the ``posterior`` of `trace`."""
        variables: dict[str, Floats] = {}
        for part in self.parts.values():
            own = part.posterior.variables
            variables |= own | ({} if part.run.edited else part.definition.standardised(own))
        return self._labelled(variables)

    @cached_property
    def trace(self) -> Any:
        """The fit as `pymc.sample` lays it out, for PyMC's functions. Give ArviZ `idata`.

        ``posterior`` has every free variable of the model's ``pymc_model``, and each term's
        coefficients. `pymc.compute_deterministics` gives ``key`` and ``index``, which are left out
        to save memory. ``observed_data`` and ``constant_data`` are coded as in the graph.
        """
        import xarray as xr

        from bayesalk.inference.container import arviz_container

        parts, constant = self.definition.graph_parts, xr.Dataset()
        for data in (part.graph_data for part in parts):
            constant = constant.assign({k: (data.dimension, v) for k, v in data.values.items()})
        observed = {p.observed_name: (p.dims[p.observed_name], p.observed) for p in parts}
        groups = {
            "posterior": self.draws,
            "sample_stats": self._labelled(self.posterior.statistics),
            "observed_data": self._with_coordinates(xr.Dataset(observed)),
            "constant_data": self._with_coordinates(constant),
        }
        return arviz_container({name: own for name, own in groups.items() if own})

    def groups(self, log_likelihood: bool = True, predictive: bool = True) -> dict[str, Any]:
        """Return the groups of `idata` as datasets, without those that are not wanted."""
        import xarray as xr

        if self._parts:
            found: dict[str, list[xr.Dataset]] = {}
            for part in self._parts.values():
                for group, own in part.groups(log_likelihood, predictive).items():
                    found.setdefault(group, []).append(own)
            if self.posterior.statistics:
                found["sample_stats"] = [self._labelled(self.posterior.statistics)]
            return {k: xr.merge(own, join="exact", compat="equals") for k, own in found.items()}
        definition, variables, run = self.definition, self.posterior.variables, self.run
        name, rng = definition.observed_name, np.random.default_rng([run.seed, 2])

        def simulated(draws: Mapping[str, Floats]) -> np.ndarray:
            return self.as_shown(definition.simulate(draws, rng))

        drawn = {
            "posterior": self._readable(variables),
            "latent": {k: v for k, v in variables.items() if k in definition.hidden},
            "sample_stats": self.posterior.statistics,
            "log_likelihood": log_likelihood and {name: definition.log_likelihood(variables)},
            "posterior_predictive": predictive and {name: simulated(variables)},
        }
        groups = {
            key: self._labelled(each)
            for key, each in drawn.items()
            if isinstance(each, dict) and each
        }
        groups["posterior"].attrs = {
            "inference_library": "bayesalk",
            "inference_method": run.method,
        }
        # An edit such as a Potential cannot be sampled forwards, so that prior is not known here.
        if predictive and not run.edited:
            prior = definition.prior_draws(PRIOR_DRAWS, rng)
            groups["prior"] = self._labelled(self._readable(prior), 1)
            groups["prior_predictive"] = self._labelled({name: simulated(prior)}, 1)
        data = {
            "observed_data": {name: (definition.dims[name], self.as_shown(definition.observed))},
            "constant_data": self.constant_data(),
        }
        return groups | {k: self._with_coordinates(xr.Dataset(v)) for k, v in data.items() if v}

    def as_shown(self, observed: np.ndarray) -> np.ndarray:
        """Return values of the observed variable as ArviZ should show them."""
        return observed

    def constant_data(self) -> dict[str, Any]:
        """Return the dimensions and values of the data that are not the observed variable."""
        return {}

    @cached_property
    def idata(self) -> Any:
        """The ArviZ container, built when first asked for.

        ``posterior`` holds the hyperparameters and what else a person can interpret. The basis
        coefficients stand apart in ``latent``, so that summaries and trace plots stay readable.
        The pointwise log likelihood and the prior and posterior predictive draws are there too,
        with an observed variable for each part.
        PyMC's own functions need every free variable: give them `trace`, not this.
        """
        from bayesalk.inference.container import arviz_container

        return arviz_container(self.groups())

    def model_checks(self) -> Iterator[Check]:
        """Yield the checks that belong to this kind of model."""
        yield from of_regression(self.definition, self.posterior.variables)

    @cached_property
    def _checks(self) -> Checks:
        if self._parts:
            checks = [c.of_part(k) for k, fit in self._parts.items() for c in fit.check().findings]
        elif self.is_refit:
            checks = [of_convergence(self.run)]
        elif self.run.method == "laplace":
            checks = [*of_laplace(self.run)]
        elif self.run.method == "variational":
            checks = [of_variational(self.run)]
        else:
            readable = self._labelled(self._readable(self.posterior.variables))
            checks = [*of_nuts(readable, self.posterior.statistics.get("diverging"))]
        if names := ", ".join(self.run.unpredicted):
            fact = f"The edit fits {names} beside the terms, but prediction leaves that out."
            remedy = "Predictions and indices are in doubt: add it as a term instead."
            checks.append(check("edit", False, fact, remedy))
        # A refit holds the hyperparameters, so what failed in the whole fit fails in it too.
        return Checks((*checks, *(self._failed_before if self.is_refit else self.model_checks())))

    @property
    def remarks(self) -> list[str]:
        """What the checks found of residuals that are far out, but too few to fail."""
        findings = self.check().findings
        return [each.message for each in findings if each.passed and each.check == "residuals"]

    def check(self) -> Checks:
        """Check convergence, the approximation, and what this kind of model needs of its data.

        Returns
        -------
        Checks
            Prints a sentence per check, with a remedy for each that failed. True if none did.
        """
        return self._checks

    @property
    def edit_notes(self) -> list[str]:
        """What was edited in the PyMC model, and what of that prediction does not follow."""
        if not self.run.edited:
            return []
        return [
            f"The PyMC model was edited: {'; '.join(self.run.edits) or 'no list was kept'}.",
            "The draws follow the edit. Prediction uses the model's own terms alone, so it does "
            "not follow a covariate, offset or variable that the edit adds to the likelihood.",
        ]

    def stored(self) -> dict[str, Any]:
        """Return what a file keeps: the arguments from which the fit is built again."""
        return {"definition": self.definition, "posterior": self.posterior}

    def save(
        self, path: str | PathLike[str], *, log_likelihood: bool = False, predictive: bool = False
    ) -> None:
        """Write the fit as one NetCDF file, which `load_fit` and ``arviz.from_netcdf`` open.

        An earlier file at `path` stays intact unless the whole new one has been written.

        Parameters
        ----------
        path : path
        log_likelihood, predictive : bool, default False
            Also store those groups, for use without bayesalk. A loaded fit has them either way.
        """
        from bayesalk.lgm import storage

        if self.is_refit:
            raise InputError("A refit has no file. Save the fit, and refit it after loading.")
        if not self.kind:
            raise InputError("This model cannot be rebuilt from a file. Use fit.idata.to_netcdf.")
        storage.save(path, self, self.groups(log_likelihood, predictive))

    @property
    def method_name(self) -> str:
        """``Laplace`` or ``NUTS``, and for a user's own draws also ``MCMC`` or ``Variational``."""
        method = self.run.method
        return method.upper() if method in ("nuts", "mcmc") else method.capitalize()

    def describe(self) -> list[str]:
        """Return the first lines of the printed fit."""
        return [f"{self.method_name} fit, {counted(count_draws(self.posterior.variables), 'draw')}"]

    def verdict(self) -> list[str]:
        """Return the last lines of the printed fit: its edits, and its failed checks."""
        passed = (
            "No check failed, but none judges the edit."
            if self.run.edited
            else "Every check passed."
        )
        failed = [f"Failed: {each.message}" for each in self.check().failed]
        lines = [*self.edit_notes, *self.remarks, *(failed or [passed])]
        if self.run.hyper_ess and len(self.definition.priors):
            ess = f"The hyperparameters' effective sample size is {self.run.hyper_ess:.0f}."
            return [ess, *lines]
        return lines

    def __repr__(self) -> str:
        lines, table = self.describe(), self.hyperparameters
        width = max(map(len, table), default=0) + 2
        for name, draws in table.items():
            median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
            limits = f"{figure(lower, 3)} to {figure(upper, 3)}"
            lines.append(f"{name:<{width}}{figure(median, 3)}  (95% interval {limits})")
        return printable("\n  ".join([*lines, *self.verdict()]))


def _mean_prediction(rows: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """Return each year's mean prediction, in the years that a refit has data of."""
    seen = resampling.years_of(fit.definition.observations)[fit.definition.weights > 0]
    rows = rows[rows["year"].isin(seen)] if "year" in rows else rows
    means = fit.predict(rows)[fit.responses].groupby(resampling.years_of(rows)).mean()
    return means.rename_axis(index="year", columns=None)


def _checked_weights(weights: ArrayLike, rows: pd.DataFrame) -> Floats:
    remedy = f"Give a number of 0 or more for each of the {len(rows):,} rows of fit.observations."
    if isinstance(weights, pd.Series) and not weights.index.equals(rows.index):
        raise InputError(f"The index of weights is not that of the observations. {remedy}")
    try:
        own = np.array(weights, float)
    except (TypeError, ValueError):
        raise InputError(f"weights holds something else than numbers. {remedy}") from None
    if own.shape != (len(rows),):
        raise InputError(f"weights has the shape {own.shape}. {remedy}")
    if len(bad := np.flatnonzero(~(np.isfinite(own) & (own >= 0)))):
        raise InputError(f"The weight of row {rows.index[bad[0]]} is {own[bad[0]]:g}. {remedy}")
    if not own.any():
        raise InputError("Every weight is 0, which leaves nothing to fit. Keep some rows.")
    return own
