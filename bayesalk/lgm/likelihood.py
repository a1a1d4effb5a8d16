"""Likelihoods: the distribution of the data, given the linear predictors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.lgm.priors import Prior

MAX_PREDICTOR = 300.0
"""A linear predictor is cut here, so that a product of two exponentials cannot overflow."""
_STEP = 1e-4
_CLOSED_FORMS = (
    *("log_density", "total", "gradient", "total_gradient", "curvature", "skewness"),
    *("parts", "sample", "mean", "mean_over", "cdf"),
)


def bounded_exp(eta: Any, math: Any = np) -> Any:
    """Return the exponential of a linear predictor, in NumPy or in `pytensor.tensor`."""
    return math.exp(math.minimum(eta, np.float64(MAX_PREDICTOR)))


def _suits(owner: type, cls: Any) -> bool:
    """Tell whether a class's methods were written for the distribution of `cls`, or for any."""
    own = getattr(owner, "distribution", cls.distribution)
    return own is cls.distribution or getattr(own, "__isabstractmethod__", False)


class Part(NamedTuple):
    """A factor of a likelihood: its predictors, the rows that say anything, and its formula."""

    predictors: Ints
    rows: Ints
    likelihood: "Likelihood"


class Likelihood(ABC):
    """Independent observations, one per row. Subclass it with a `distribution`.

    PyTensor then supplies the derivatives. A subclass can state them in NumPy instead, which is
    faster. A fit refuses those that disagree with the distribution, and does not use inherited ones
    that were written for another. In every method `eta` is (predictor, ..., row), and
    `hyper` holds the values of the hyperparameters by name.

    Parameters
    ----------
    y : array
        The observations, with the rows along the last axis.
    **data : array
        Anything else that the distribution needs of each row.

    Attributes
    ----------
    name : str
        The name of the observed variable.
    priors : dict
        The priors of the likelihood's own hyperparameters, such as a dispersion.
    """

    name = "y"
    priors: Mapping[str, Prior] = MappingProxyType({})

    def __init__(self, y: ArrayLike, **data: ArrayLike) -> None:
        self.data = {name: np.asarray(values, float) for name, values in {"y": y, **data}.items()}
        self._compiled: dict[str, Callable[..., list[Floats]]] = {}

    def __init_subclass__(cls) -> None:
        # A closed form that was written for another distribution gives way to the graph's.
        for name in _CLOSED_FORMS:
            owners = [owner for owner in cls.__mro__ if name in vars(owner)]
            suited = [owner for owner in owners if _suits(owner, cls)]
            if suited and suited[0] is not owners[0]:
                setattr(cls, name, vars(suited[0])[name])
        # A shortcut that was written for the parent's formula must not outlive that formula.
        for formula, shortcut in (("log_density", "total"), ("gradient", "total_gradient")):
            if formula in vars(cls) and shortcut not in vars(cls):
                setattr(cls, shortcut, getattr(Likelihood, shortcut))

    @abstractmethod
    def distribution(self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]) -> Any:
        """Return the PyMC distribution of ``data["y"]``, as from ``.dist``."""

    @property
    def observed(self) -> np.ndarray:
        """The values of the observed variable in the PyMC model."""
        return self.data["y"]

    @property
    def original(self) -> "Likelihood":
        """The likelihood of which this one is made, or else itself."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        # `copy` goes through here too.
        return {**vars(self), "_compiled": {}, "cache": {}}

    @cached_property
    def cache(self) -> dict[str, Any]:
        """A place for what is costly to compute from these rows. A copy starts with none."""
        return {}

    def take(self, rows: Ints) -> Self:
        """Return the likelihood of some rows."""
        part = copy(self)
        part._compiled = self._compiled
        part.data = {name: values.take(rows, axis=-1) for name, values in self.data.items()}
        return part

    def can_join(self, other: "Likelihood") -> bool:
        """Return whether another likelihood differs from this one in its rows alone."""
        own, others = vars(self), vars(other)
        return (type(self), own.keys()) == (type(other), others.keys()) and all(
            own[name] is others[name] for name in own.keys() - {"data", "_compiled", "cache"}
        )

    def joined(self, others: Sequence["Likelihood"]) -> Self:
        """Return the likelihood of these rows, followed by those of others that it `can_join`."""
        if not others:
            return self
        whole, every = copy(self), [self.data, *(other.data for other in others)]
        whole._compiled = self._compiled
        whole.data = {name: np.concatenate([d[name] for d in every], axis=-1) for name in self.data}
        return whole

    def weighted(self, weights: Floats) -> "Likelihood":
        """Return the likelihood in which each observation counts as often as its weight."""
        return _Weighted(self, weights)

    def parts(self, predictors: int) -> Iterator[Part]:
        """Yield factors that share no predictor. The more there are, the faster is the fit."""
        yield Part(np.arange(predictors), np.arange(self.data["y"].shape[-1]), self)

    def log_density(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """Return the log likelihood as (..., row)."""
        return self._from_graph("value", eta, hyper)[0]

    def total(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """Return `log_density` summed over the rows. It gives weights, so seven digits will do."""
        return np.asarray(self.log_density(eta, hyper).sum(axis=-1))

    def total_gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Return `gradient`, with the value summed over the rows."""
        value, slopes = self.gradient(eta, hyper)
        return value.sum(axis=-1), slopes

    def gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """Return `log_density`, and its derivatives in the shape of `eta`."""
        value, *slopes = self._from_graph("gradient", eta, hyper)
        return value, np.array(slopes)

    def curvature(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """Return the negative second derivatives, as (predictor, predictor, ..., row)."""
        return -np.reshape(self._from_graph("curvature", eta, hyper), (len(eta), *eta.shape))

    def skewness(self, eta: Floats, covariances: Floats, hyper: Mapping[str, Any]) -> Floats:
        """Return the slopes by `eta` of the trace of `curvature` times (row, j, k) covariances."""
        changes = [
            self.curvature(eta + step, hyper) - self.curvature(eta - step, hyper)
            for step in _STEP * np.eye(len(eta))[..., None]
        ]
        return np.asarray(np.einsum("ijkn,njk->in", changes, covariances) / (2 * _STEP))

    def sample(self, eta: Floats, hyper: Mapping[str, Any], rng: np.random.Generator) -> Floats:
        """Draw observations as (..., row). The hyperparameters broadcast against those."""
        import pymc as pm

        distribution = self.distribution(eta, self.data, hyper)
        return np.asarray(pm.draw(distribution, random_seed=rng, mode="FAST_COMPILE"))

    def mean(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """Return the expected value of new rows, from their one linear predictor as (row, draw)."""
        from pymc.distributions.moments import mean

        if others := [name for name in self.data if name != "y"]:
            raise InputError(
                f"{type(self).__name__} reads {others[0]!r} of each row, so its mean at other rows "
                "is not known. Give the class a method mean(eta, hyper)."
            )
        return np.asarray(mean(self.distribution(eta[None], {}, hyper)).eval(mode="FAST_COMPILE"))

    def _from_graph(self, kind: str, eta: Floats, hyper: Mapping[str, Any]) -> list[Floats]:
        if kind not in self._compiled:
            self._compiled[kind] = self._compile(kind, len(eta))
        rows = eta.reshape(len(eta), -1, eta.shape[-1])
        values = (np.reshape(hyper[name], (-1, 1)) for name in self.priors)
        tiled = (np.broadcast_to(each, (rows.shape[1], 1)) for each in values)
        outputs = self._compiled[kind](*rows, *self.data.values(), *tiled)
        return [np.broadcast_to(each, rows.shape[1:]).reshape(eta.shape[1:]) for each in outputs]

    def _compile(self, kind: str, predictors: int) -> Callable[..., list[Floats]]:
        import pymc as pm
        import pytensor.tensor as pt
        from pymc.pytensorf import rewrite_pregrad

        from bayesalk.inference.interpreted import interpreted

        eta, hyper = [pt.dmatrix() for _ in range(predictors)], {k: pt.dcol() for k in self.priors}
        data = {name: pt.tensor(shape=(None,) * v.ndim) for name, v in self.data.items()}
        value = rewrite_pregrad(pm.logp(self.distribution(eta, data, hyper), data["y"]))

        def slopes(by_row: Any) -> list[Any]:
            return list(pt.grad(by_row.sum(), eta, disconnected_inputs="ignore"))

        outputs = [value] if kind == "value" else [value, *slopes(value)]
        if kind == "curvature":
            outputs = [second for first in outputs[1:] for second in slopes(first)]
        return interpreted([*eta, *data.values(), *hyper.values()], outputs)


class _Weighted(Likelihood):
    """Another likelihood, with each row's log density multiplied by a weight."""

    def __init__(self, plain: Likelihood, weights: Floats) -> None:
        self._plain, self._weights = plain, weights
        self.data, self.priors = plain.data, plain.priors

    def distribution(self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]) -> Any:
        raise TypeError("Weighted observations have a density, and no distribution to draw from.")

    def take(self, rows: Ints) -> Self:
        return type(self)(self._plain.take(rows), self._weights[rows])

    def can_join(self, other: Likelihood) -> bool:
        return isinstance(other, _Weighted) and self._plain.can_join(other._plain)

    def joined(self, others: Sequence[Any]) -> Self:
        weights = np.concatenate([each._weights for each in (self, *others)])
        return type(self)(self._plain.joined([each._plain for each in others]), weights)

    def parts(self, predictors: int) -> Iterator[Part]:
        for part in self._plain.parts(predictors):
            yield part._replace(likelihood=_Weighted(part.likelihood, self._weights))

    def log_density(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        return self._weights * self._plain.log_density(eta, hyper)

    def gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        value, slopes = self._plain.gradient(eta, hyper)
        return self._weights * value, self._weights * slopes

    def curvature(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        return self._weights * self._plain.curvature(eta, hyper)


class Binomial(Likelihood):
    """Successes `y` among `trials`, with the logit link.

    If the trials are `ordered`, as single observations are, there is no binomial coefficient.
    """

    def __init__(self, y: ArrayLike, trials: ArrayLike = 1, ordered: bool = False) -> None:
        y, trials = np.broadcast_arrays(np.asarray(y, float), trials)
        orders = 0 * y if ordered else -np.log1p(trials) - special.betaln(y + 1, trials - y + 1)
        super().__init__(y, trials=trials, log_orders=orders)

    def distribution(self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm

        return pm.Binomial.dist(data["trials"], logit_p=eta[0])

    def _value(self, eta: Floats) -> tuple[Floats, Floats]:
        logit = np.minimum(eta[0], MAX_PREDICTOR)
        total = np.exp(logit)
        total += 1
        logit *= self.data["y"]
        logit -= self.data["trials"] * np.log(total) - self.data["log_orders"]
        return logit, total

    def log_density(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.log_density`."""
        return self._value(eta)[0]

    def gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        value, total = self._value(eta)
        return value, (self.data["y"] - self.data["trials"] + self.data["trials"] / total)[None]

    def total(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.total`. Logarithms are three times as fast in single precision."""
        size, trials = np.abs(eta[0]), self.data["trials"]
        value = eta[0] @ (self.data["y"] - trials / 2) - size @ (trials / 2)
        rest = np.negative(np.minimum(size, 50, out=size), dtype=np.float32)
        rest = np.log(np.add(np.exp(rest, out=rest), 1, out=rest), out=rest)
        return np.asarray(value - rest.astype(float) @ trials + self.data["log_orders"].sum())

    def total_gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """See `Likelihood.total_gradient`."""
        logit, y, trials = np.minimum(eta[0], MAX_PREDICTOR), self.data["y"], self.data["trials"]
        total = np.exp(logit)
        total += 1
        value = logit @ y - np.log(total) @ trials + self.data["log_orders"].sum()
        slopes = np.divide(trials, total, out=total)
        slopes += y - trials
        return value, slopes[None]

    def curvature(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.curvature`."""
        odds = np.exp(-np.abs(eta))
        return (self.data["trials"] * odds / np.square(1 + odds))[None]

    def sample(self, eta: Floats, hyper: Mapping[str, Any], rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`."""
        return rng.binomial(self.data["trials"].astype(int), special.expit(eta[0])).astype(float)

    def mean(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.mean`: the probability of a success."""
        return np.asarray(special.expit(eta))
