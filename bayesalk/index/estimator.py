"""One survey's design, key and bootstrap, from which any quantity gets the same replicates."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.parallel import Cluster
from bayesalk.biology.fits import Biology
from bayesalk.index.bootstrap import BOOTSTRAPS, replicate_index
from bayesalk.index.domains import Domains
from bayesalk.index.estimates import log_errors
from bayesalk.index.intervals import ratio
from bayesalk.index.means import Mean
from bayesalk.index.valued import ValuedKey
from bayesalk.keys.base import SurveyKey

LEAST_FACTOR = 1e-12


def replicate_stream(seed: int) -> np.random.Generator:
    """Return a stream of its own, since the same seed may have made the posterior draws."""
    return np.random.default_rng([seed, 1])


class Subset(NamedTuple):
    """A region and a sex. None stands for all."""

    region: str | None = None
    sex: str | None = None

    @property
    def labels(self) -> dict[str, str]:
        """The columns that name it in a table."""
        return {name: label for name, label in self._asdict().items() if label is not None}

    @property
    def prefix(self) -> str:
        """What a sentence about it starts with."""
        names = ", ".join(f"{name} {label}" for name, label in self.labels.items())
        return f"{names[:1].upper()}{names[1:]}: " if names else ""


class Replicated(NamedTuple):
    """A subset's `columns` among its key's, and replicates by (replicate, area, column)."""

    columns: slice
    full: Floats
    fixed_key: Floats


@dataclass(frozen=True, eq=False)
class Estimator:
    """What `abundance_index` was asked to do."""

    key: SurveyKey
    biology: Biology
    domains: Domains
    sexes: tuple[str | None, ...]
    bootstrap: str
    size: int
    refit: bool
    seed: int
    workers: int | None
    _means: dict[str, dict[Subset, Mean]] = field(default_factory=dict)

    def replicate(
        self, key: SurveyKey, cluster: Cluster, is_damped: bool = True
    ) -> dict[Subset, Replicated]:
        """Bootstrap a key whose columns are those of one sex after the other's."""
        domains, design = self.domains, self.domains.design
        full = fixed_key = domains.by_area(design.weight, key.cpue)[None][:0]
        if self.size:
            rng, bootstrap = replicate_stream(self.seed), BOOTSTRAPS[self.bootstrap]
            bootstrap = bootstrap if is_damped else replace(bootstrap, damping=1.0)
            full, fixed_key = replicate_index(
                key, design, bootstrap, self.size, self.refit, rng, cluster, domains.by_area
            )
            if isinstance(key, ValuedKey):
                full += domains.by_area(design.weight, key.error_draws(self.size))
        width, fixed = full.shape[-1] // len(self.sexes), domains.split(fixed_key)
        return {
            Subset(region, sex): Replicated(own, varied[..., own], fixed[region][..., own])
            for region, varied in domains.split(full).items()
            for k, sex in enumerate(self.sexes)
            for own in [slice(k * width, (k + 1) * width)]
        }

    def log_errors(self, key: SurveyKey, region: str | None, own: Replicated) -> dict[str, Floats]:
        """Return the standard error of the log index by (area, age), and its Monte Carlo error.

        A posterior multiplies the index, and may be very skewed, so its part comes from its log
        draws. A replicate of the hauls or of a rebuilt key may be 0, so theirs is relative to the
        index. The variance between hauls is known exactly for the rescaled bootstrap, and serves
        as a control variate.
        """
        design, cpue = self.domains.weights[region], key.cpue[:, own.columns]
        weights = design.membership * design.weight
        index, is_rebuilt = weights @ cpue, self.refit or key.draws is None
        added, resampled = [], own.full if is_rebuilt else own.fixed_key
        if key.draws is not None and not is_rebuilt:
            added.append(weights @ key.draws[..., own.columns] - index)
        if isinstance(key, ValuedKey):
            added.append(weights @ key.errors[..., own.columns])
            resampled = (
                resampled - is_rebuilt * weights @ key.error_draws(self.size)[..., own.columns]
            )
        logs = [np.log(np.maximum(1 + ratio(each, index), LEAST_FACTOR)) for each in added]
        if self.bootstrap != "rescaled":
            return log_errors(ratio(resampled, index), *logs)
        control = own.fixed_key - own.fixed_key.mean(axis=0)
        slope = ratio((control * (resampled - index)).sum(axis=0), np.square(control).sum(axis=0))
        known = slope**2 * ratio(self.domains.variance(region, cpue), index**2)
        return log_errors(ratio(resampled - slope * control, index), *logs, known=known)

    def means(self, name: str) -> dict[Subset, Mean]:
        """Return the mean ``length``, ``weight`` or ``maturity`` at age in each part."""
        if name not in self._means:
            with threadpool_limits(1):
                key = ValuedKey.for_mean(self.key, self.biology, name, self.sexes)
                # Damping keeps every otolith, so a length with only one would show no error. That
                # is little of an index's variance, but much of a mean's.
                parts = self.replicate(key, Cluster(workers=self.workers), is_damped=False)
            weights, is_share = self.domains.weights, name == "maturity"
            self._means[name] = {
                part: Mean.of(weights[part.region], key.cpue[:, columns], full, fixed, is_share)
                for part, (columns, full, fixed) in parts.items()
            }
        return self._means[name]
