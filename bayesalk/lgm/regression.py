"""A model whose linear predictors are sums of terms."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Floats, Ints, pieces
from bayesalk.errors import InputError, require_choice
from bayesalk.inference.laplace import conditional
from bayesalk.lgm.coefficients import CoefficientPrior
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.design import TermDesign, row_groups, with_paths
from bayesalk.lgm.likelihood import Likelihood, Part
from bayesalk.lgm.priors import with_changes
from bayesalk.lgm.target import RegressionTarget
from bayesalk.lgm.terms.base import Term, distinct

VALUES_PER_CHUNK = 2**21
"""Prediction takes so many rows times draws at once, which bounds its memory."""


class Regression(Definition):
    """Linear predictors, a likelihood and priors. `Model` fits it.

    Parameters
    ----------
    data : DataFrame
        A row for each row of the likelihood, with the columns that the terms read.
    terms : sequence of Term
    likelihood : Likelihood
    offset : array, optional
        Added to each row's linear predictors, such as the log of its effort.
    predictors : dict, optional
        For several linear predictors, the name of their dimension and its labels.
    priors : dict, optional
        Priors in place of the terms' and the likelihood's, as `Prior` or PyMC distributions.
    dimension : str, default "row"
        The name of the observations' dimension.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        terms: Sequence[Term],
        likelihood: Likelihood,
        *,
        offset: ArrayLike = 0.0,
        predictors: Mapping[str, Sequence[Any]] | None = None,
        priors: Mapping[str, Any] | None = None,
        dimension: str = "row",
    ) -> None:
        self.data, self.terms, self.likelihood = data, list(terms), likelihood
        self.observed_name, self.observed = likelihood.name, likelihood.observed
        self._axis = axis = dict(predictors or {})
        self.predictors = len(next(iter(axis.values()))) if axis else 1
        self.offset = np.broadcast_to(np.asarray(offset, float), (self.predictors, len(data)))
        if not all(np.isfinite(each).all() for each in (self.offset, *likelihood.data.values())):
            raise InputError("An observation or offset is not finite. Mend or remove its row.")
        self.priors = with_changes(_priors_of([*self.terms, likelihood]), priors or {})
        self.is_linear = not any(term.multiplies for term in self.terms)
        coordinates = {dimension: range(len(self.observed)), **axis}
        dims: dict[str, tuple[str, ...]] = {likelihood.name: (dimension,)}
        self.designs: list[TermDesign] = []
        shapes, start = {}, 0
        for term in sorted(self.terms, key=lambda term: bool(term.multiplies)):
            # An array, even of one value, is what marks a latent variable in the graph.
            axes = ({} if term.has_one_set else axis) | term.axes
            if term.name in {*dims, *self.priors, *coordinates, *axes}:
                raise InputError(f"The name {term.name} is used twice. Give the term another.")
            # A process over time also has the years in between, and so an axis of its own.
            axes = {
                k
                if list(coordinates.get(k, labels)) == list(labels)
                else f"{term.name}_{k}": labels
                for k, labels in axes.items()
            }
            coordinates |= axes
            dims[term.name] = tuple(axes)
            dims[f"{term.name}_z"] = tuple(axes) or (f"{term.name}_z_dim",)
            coordinates |= {} if axes else {f"{term.name}_z_dim": [0]}
            shapes[f"{term.name}_z"] = tuple(map(len, axes.values())) or (1,)
            self.designs.append(TermDesign.of(term, data, self.predictors, start))
            start += self.designs[-1].positions.size
        self.coordinates, self.dims, self.shapes = coordinates, dims, shapes
        linear = with_paths([design for design in self.designs if not design.term.multiplies])
        self.designs[: len(linear)] = linear

    def _built(self, parts: Sequence[Part]) -> RegressionTarget:
        designs = [design for design in self.designs if not design.term.multiplies]
        return RegressionTarget(
            designs, [*row_groups(designs, parts, self.offset)], self.hyperprior
        )

    @cached_property
    def _target(self) -> RegressionTarget:
        return self._built([*self.likelihood.parts(self.predictors)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_target"}

    def target(self) -> RegressionTarget:
        """See `Definition.target`. A term that multiplies another is left out."""
        return self._target

    def target_for(self, likelihood: Likelihood) -> RegressionTarget:
        """Return the target for other observations at the same rows, such as a replicate's."""
        parts = [*likelihood.parts(self.predictors)]
        return self._target.with_data(parts) or self._built(parts)

    @property
    def observations(self) -> pd.DataFrame:
        """See `Definition.observations`."""
        return self.data

    @property
    def parameters(self) -> list[str]:
        """See `Definition.parameters`."""
        return [*self.priors, *(term.name for term in self.terms)]

    @property
    def hidden(self) -> set[str]:
        """See `Definition.hidden`."""
        return {*self.shapes, *(term.name for term in self.terms if not term.readable)}

    def variables(self, hyper: Mapping[str, Floats], latent: Floats) -> dict[str, Floats]:
        """See `Definition.variables`."""
        parts = self.split(CoefficientPrior(self.designs, hyper).times(latent)).values()
        terms = (design.term for design in self.designs)
        return dict(hyper) | {
            term.name: term.mean + (part if self.dims[term.name] else part[:, 0])
            for term, part in zip(terms, parts, strict=True)
        }

    def standardised(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """See `Definition.standardised`."""
        parts = (draws[design.term.name] - design.term.mean for design in self.designs)
        flat = np.hstack([part.reshape(len(part), -1) for part in parts])
        prior = CoefficientPrior(self.designs, {name: draws[name] for name in self.priors})
        return self.split(prior.solve(flat))

    def scales(self, hyper: Mapping[str, Any]) -> dict[str, Any]:
        """See `Definition.scales`."""
        return {f"{term.name}_z": term.scale(hyper) for term in self.terms}

    @property
    def graph_rows(self) -> pd.DataFrame:
        """What the terms read of each value of the observed variable."""
        return self.data

    @property
    def graph_table(self) -> pd.DataFrame:
        """See `Definition.graph_table`."""
        return self.graph_rows[[*dict.fromkeys(c for term in self.terms for c in term.columns)]]

    def rows_from(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return what the terms read of a new `graph_table`."""
        return table

    def row_values(self, rows: pd.DataFrame) -> dict[str, Floats]:
        """Return the ``offset`` and the likelihood's data, as far as they follow from the rows."""
        return {}

    @property
    def coefficient_sets(self) -> dict[str, int]:
        """How many sets of coefficients each term has: one, or one for each predictor."""
        return {design.term.name: len(design.positions) for design in self.designs}

    def add_to_graph(self) -> None:
        """See `Definition.add_to_graph`."""
        import pymc as pm

        from bayesalk.lgm.graph_terms import add_coefficients, arrays_of_data

        hyper = {name: prior.to_pymc(name) for name, prior in self.priors.items()}
        for term in (design.term for design in self.designs):
            add_coefficients(term, hyper, self.shapes[f"{term.name}_z"], self.dims)
        arrays, of_rows = arrays_of_data(self)
        # What is the same for all rows suits any number of them.
        data = {
            name: values[..., :1] if name != "y" and (values == values[..., :1]).all() else values
            for name, values in {**self.likelihood.data, " offset": self.offset}.items()
        }
        eta = of_rows.pop("offset", data.pop(" offset")) + self.predictor_in_graph(arrays)
        distribution = self.observed_distribution(eta, data | of_rows, hyper)
        name = self.observed_name
        pm.modelcontext(None).register_rv(
            distribution, name, observed=self.observed, dims=self.dims[name]
        )

    def _placed(self, term: Term, effect: Any) -> Any:
        """Give an effect, whose first axis is the predictor, to those that the term enters."""
        if term.predictor is None:
            return effect
        return effect * np.eye(self.predictors)[term.predictor].reshape(
            -1, *[1] * (effect.ndim - 1)
        )

    def observed_distribution(
        self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]
    ) -> Any:
        """Return the distribution of the observed variable, from values at the `graph_rows`."""
        return self.likelihood.distribution(eta, data, hyper)

    def predictor_in_graph(self, arrays: Mapping[str, Any]) -> Any:
        """Return the sum of the terms in the current PyMC model, from each one's `Arrays`."""
        import pymc as pm

        from bayesalk.lgm.graph_terms import effect

        model = pm.modelcontext(None)
        hyper = {name: model[name] for name in self.priors}

        def effect_of(term: Term) -> Any:
            values, sets = model[term.name], self.coefficient_sets[term.name]
            return self._placed(term, effect(term, hyper, values, sets, arrays[term.name]))

        return total(self.terms, effect_of) + np.zeros((self.predictors, 1))

    def linear_predictor(
        self, draws: Mapping[str, Floats], rows: pd.DataFrame, terms: Sequence[Term] | None = None
    ) -> Floats:
        """Return the sum of some terms or all, with no offset, as (predictor, row, draw)."""

        def effect(term: Term) -> Floats:
            if missing := [column for column in term.columns if column not in rows]:
                raise InputError(f"The term {term.name} reads {missing[0]!r}. Add that column.")
            own, position = distinct(rows, term.columns)
            values = term.effect(draws, own)
            return values if len(own) in (1, len(rows)) else values[:, position]

        eta = np.zeros((self.predictors, len(rows), count_draws(draws)))
        terms = [*(self.terms if terms is None else terms)] if len(rows) else []
        if not self.is_linear:
            return total(terms, lambda term: self._placed(term, effect(term)), eta)
        for term in terms:
            eta[slice(None) if term.predictor is None else np.s_[term.predictor, None]] += effect(
                term
            )
        return eta

    def _by_chunk(
        self, draws: Mapping[str, Floats], rows: Ints
    ) -> Iterator[tuple[Likelihood, Floats, dict[str, Floats]]]:
        hyper = {name: draws[name][:, None] for name in self.likelihood.priors}
        for at in (rows[some] for some in chunks(len(rows), draws)):
            eta = self.linear_predictor(draws, self.data.iloc[at]) + self.offset[:, at, None]
            yield self.likelihood.take(at), eta.mT, hyper

    def log_likelihood_at(self, draws: Mapping[str, Floats], rows: Ints) -> Floats:
        """Return `log_likelihood` at some positions among the rows."""
        return np.hstack([own.log_density(eta, at) for own, eta, at in self._by_chunk(draws, rows)])

    def log_likelihood(self, draws: Mapping[str, Floats]) -> Floats:
        """See `Definition.log_likelihood`."""
        return self.log_likelihood_at(draws, np.arange(len(self.data)))

    def simulate(self, draws: Mapping[str, Floats], rng: np.random.Generator) -> np.ndarray:
        """See `Definition.simulate`."""
        by_chunk = self._by_chunk(draws, np.arange(len(self.data)))
        return np.hstack([own.sample(eta, hyper, rng) for own, eta, hyper in by_chunk])

    def log_marginal_likelihood(self, values: Mapping[str, ArrayLike]) -> float:
        """Integrate the coefficients out by Laplace's method, with some parameters held.

        With the fixed effects held, this is minus the objective of TMB (Kristensen et al. 2016).

        Parameters
        ----------
        values : dict
            By name, each hyperparameter's value, and the coefficients of any term that is held.
        """
        for name in values:
            require_choice("A held parameter", name, self.parameters)
        at = {name: np.asarray(value, float)[None] for name, value in values.items()}
        held = [term for term in self.terms if term.name in values]
        rest = Regression(
            self.data,
            [term for term in self.terms if term not in held],
            self.likelihood,
            offset=self.offset + self.linear_predictor(at, self.data, held)[..., 0],
            predictors=self._axis,
        )
        if missing := [name for name in rest.priors if name not in values]:
            raise InputError(f"The hyperparameter {missing[0]} has no value. Give it one.")
        hyper = np.array([prior.unconstrain(at[name][0]) for name, prior in rest.priors.items()])
        if not (self.is_linear and (mode := conditional(rest.target(), hyper)).converged):
            raise InputError("Laplace's method finds no mode at those values. Check them.")
        return mode.log_marginal - rest.hyperprior.log_density(hyper)

    def describe(self) -> list[str]:
        """Return a line for each term and each prior."""
        width, lines, shown = max(len(term.name) for term in self.terms) + 2, [], set()
        for name, text, priors in (
            *((term.name, term.description, term.priors) for term in self.terms),
            ("", "", self.likelihood.priors),
        ):
            lines += [f"  {name:<{width}}{text}"] if name else []
            lines += [f"  {'':<{width}}{k} ~ {self.priors[k]}" for k in priors if k not in shown]
            shown |= set(priors)
        return lines


def _priors_of(owners: Sequence[Term | Likelihood]) -> dict[str, Any]:
    """Collect the hyperparameters. Terms share one by giving it the same name and prior."""
    priors: dict[str, Any] = {}
    for name, prior in (pair for owner in owners for pair in owner.priors.items()):
        if priors.setdefault(name, prior) is not prior and str(priors[name]) != str(prior):
            raise InputError(f"The hyperparameter {name} has two priors. Rename one of them.")
    # A term may give a PyMC distribution.
    return with_changes(priors, priors)


def count_draws(draws: Mapping[str, Floats]) -> int:
    """Return the number of draws."""
    return len(next(iter(draws.values())))


def chunks(rows: int, draws: Mapping[str, Floats]) -> list[slice]:
    """Cut rows into pieces that are small enough to predict at once."""
    return pieces(rows, VALUES_PER_CHUNK // count_draws(draws))


def total(terms: Sequence[Term], effect_of: Callable[[Term], Any], start: Any = 0.0) -> Any:
    """Add up the terms' effects, which are arrays or PyTensor variables."""
    factors = {term.multiplies: term for term in terms if term.multiplies}
    for term in terms:
        if not term.multiplies:
            factor = factors.get(term.name)
            start += effect_of(term) * (1 + effect_of(factor)) if factor else effect_of(term)
    return start
