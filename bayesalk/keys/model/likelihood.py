"""The likelihood of the ages that were read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.keys.model.links import Link, Multinomial
from bayesalk.keys.model.sample import AgeSample
from bayesalk.lgm.likelihood import Binomial, Likelihood, Part, bounded_exp

_TINY = 1e-300


class AgeLikelihood(Likelihood):
    """One categorical observation per fish, counted by (age, cell).

    With a matrix of `misreading` by (true age, age as read), the true ages are missing data. The
    gradient is then that of the expected true counts, and the curvature follows Louis (1982).
    """

    name = "age_read"

    def __init__(
        self, link: Link, sample: AgeSample, counts: Floats, misreading: Floats | None
    ) -> None:
        super().__init__(counts.T, length=sample.cells["length"])
        self._link, self._sample, self._misreading = link, sample, misreading

    @property
    def observed(self) -> np.ndarray:
        """Each fish's position among the age groups."""
        return self._sample.fish_age

    def distribution(self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]) -> Any:
        """See `Likelihood.distribution`."""
        return self.as_read(self._link.key_in_graph(eta, data["length"])[self._sample.fish_cell])

    def as_read(self, key: Any) -> Any:
        """Return the PyMC distribution of the ages that are read, from a key by (fish, age)."""
        import pymc as pm

        return pm.Categorical.dist(p=key if self._misreading is None else key @ self._misreading)

    def parts(self, predictors: int) -> Iterator[Part]:
        """See `Likelihood.parts`. A continuation ratio is a binomial regression for each stage."""
        binomials = self._link.binomials(self.data["y"].T)
        if binomials is None or self._misreading is not None:
            yield from super().parts(predictors)
            return
        for stage, (own, at_risk) in enumerate(zip(*(each.T for each in binomials), strict=True)):
            yield Part(np.array([stage]), np.flatnonzero(at_risk), Binomial(own, at_risk, True))

    def _keys(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the probabilities of the true ages and of the ages as read, and the counts."""
        true = np.array(self._link.key(list(bounded_exp(eta)), self.data["length"]))
        read = true if self._misreading is None else np.tensordot(self._misreading.T, true, axes=1)
        counts = self.data["y"]
        return true, np.maximum(read, _TINY), counts[:, None] if eta.ndim == 3 else counts

    def _complete(self, eta: Floats, true: Floats, read: Floats, counts: Floats) -> list[Floats]:
        """Return the expected true counts, and each stage's trials and chance of success."""
        if self._misreading is not None:
            counts = true * np.tensordot(self._misreading, counts / read, axes=1)
        if isinstance(self._link, Multinomial):
            return [counts, counts.sum(axis=0), true[:-1]]
        return [counts, counts[::-1].cumsum(axis=0)[:0:-1], 1 / (1 + bounded_exp(-eta))]

    def log_density(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.log_density`."""
        _, read, counts = self._keys(eta)
        return (counts * np.log(read)).sum(axis=0)

    def gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        true, read, counts = self._keys(eta)
        complete, trials, chance = self._complete(eta, true, read, counts)
        return (counts * np.log(read)).sum(axis=0), complete[:-1] - trials * chance

    def curvature(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.curvature`."""
        true, read, counts = self._keys(eta)
        complete, trials, chance = self._complete(eta, true, read, counts)
        unit = np.eye(len(true), len(eta))[..., None]
        if isinstance(self._link, Multinomial):
            curvature, scores = trials * chance * (unit[:-1] - chance[:, None]), unit - chance
        else:
            curvature = trials * chance * (1 - chance) * unit[:-1]
            scores = unit - np.tri(len(true), len(eta))[..., None] * chance
        if self._misreading is None:
            return curvature
        mean_scores = np.tensordot(self._misreading.T, true[:, None] * scores, 1) / read[:, None]
        for weights, each in ((-complete, scores), (counts, mean_scores)):
            curvature += np.einsum("ajc,akc->jkc", weights[:, None] * each, each)
        return curvature
