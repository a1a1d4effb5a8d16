"""The model of weight.

A fish's weight in kg is gamma distributed, with

    log(mean) = the linear predictor of `bayesalk.biology.model`
    squared coefficient of variation = cv^2 + (3 w / l)^2 / 12

where l is the middle of its length class and w the class's width. The last term is the variance
of log weight that comes from length within the class. The link is on the mean itself, so nothing
has to be added for the variance, as it would to a mean of log weights.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesalk import lgm
from bayesalk._utils.arrays import Floats
from bayesalk.biology.model import BiologyFit, BiologyModel, Scales
from bayesalk.data.screening import implausible_weights, sentence_on_weights
from bayesalk.lgm.likelihood import bounded_exp

KG_PER_CUBIC_CM = 1e-5
"""A Fulton's condition factor of 1, on which the prior is centred."""


class GammaWeights(lgm.Likelihood):
    """Weights whose squared coefficient of variation is ``cv**2`` plus a `known` part."""

    name = "weight"

    def __init__(self, y: Floats, known: Floats) -> None:
        super().__init__(y, known=known)
        self.priors = {"cv": lgm.LogNormal(median=0.1, log_sd=1)}

    def distribution(self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm

        shape = 1 / (hyper["cv"] ** 2 + data["known"])
        return pm.Gamma.dist(alpha=shape, beta=shape * pm.math.exp(-eta[0]))

    def _shape(self, hyper: Mapping[str, Any]) -> Floats:
        return np.asarray(1 / (hyper["cv"] ** 2 + self.data["known"]))

    def log_density(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.log_density`."""
        return self.gradient(eta, hyper)[0]

    def gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        shape, log_y = self._shape(hyper), np.log(self.data["y"])
        ratio = bounded_exp(log_y - eta[0])
        constant = shape * (np.log(shape) + log_y) - special.gammaln(shape) - log_y
        return constant - shape * (eta[0] + ratio), (shape * (ratio - 1))[None]

    def curvature(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        """See `Likelihood.curvature`."""
        return np.asarray(self._shape(hyper) * self.data["y"] * bounded_exp(-eta))[None]

    def sample(self, eta: Floats, hyper: Mapping[str, Any], rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`."""
        shape = self._shape(hyper)
        return np.asarray(rng.gamma(shape, bounded_exp(eta[0]) / shape))


class WeightFit(BiologyFit):
    """Posterior draws of the mean weight in kg. Get one from `WeightModel`."""

    @staticmethod
    def mean(eta: Floats) -> Floats:
        """See `BiologyFit.mean`."""
        return np.exp(eta)


class WeightModel(BiologyModel):
    """The mean weight in kg by length and age, with an effect of each haul.

    Weights are gamma distributed about a smooth curve in log length. One that is more than twofold
    off what its length class allows is set aside, with a warning. An index fits this model itself.
    Fit it yourself to inspect it, to save it or to pool years, and pass the fit as ``weight=``.

    Parameters
    ----------
    surveys : Survey or list of Survey
        Several surveys share one curve, and each has a random effect.
    ages : (int, int), optional
        The youngest age and the plus group, which must be those of the index.
    age, sex, space : bool
        Whether age, sex and a Matérn field of position enter. By default only age does.
    priors : dict, optional
        Priors of hyperparameters by name, as for `ALKModel`.
    formula : str, optional
        The terms, in place of `age`, `sex` and `space`. The default model of one survey is
        ``"weight ~ s(length) + age + (1 | age) + (1 | haul)"``.
    terms, mesh : optional
        As for `ALKModel`.

    Attributes
    ----------
    set_aside : DataFrame
        The fish whose ``weight`` cannot belong to their ``length``, with the ``expected`` weight.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(hauls=60)).survey
    >>> fit = ba.WeightModel(survey).fit()
    >>> fit.predict(pd.DataFrame({"length": [50], "age": [3]}))["estimate"].round(1).tolist()
    [1.2]
    """

    fit_class = WeightFit
    name, column, family, predictor = "weight", "weight", "gamma", "log(mean weight)"
    remedy = (
        "Add single fish's weights (IndWgt in DATRAS, or the column weight), or give "
        "weight=(a, b) for a weight in kg of a * cm**b."
    )

    @staticmethod
    def scales(centre: float) -> Scales:
        """See `BiologyModel.scales`."""
        level = lgm.Normal(mean=np.log(KG_PER_CUBIC_CM) + 3 * centre, sd=1.5)
        return Scales(level, lgm.Normal(mean=3, sd=0.5), spline=0.3, age=0.02, place=0.05, sex=0.1)

    def usable(self, fish: pd.DataFrame, title: str) -> pd.DataFrame:
        """Set aside the implausible weights. A fish with no age has the mean effect of age."""
        odd = implausible_weights(fish)
        self.set_aside = odd[["survey", "haul", "length", "age", "weight", "expected"]]
        if len(odd):
            self._caution(f"{sentence_on_weights(odd)} The model of weight sets them aside.", title)
        return fish.drop(index=odd.index)

    @staticmethod
    def likelihood(fish: pd.DataFrame) -> GammaWeights:
        """See `BiologyModel.likelihood`."""
        within_class = np.square(3 * fish["width"] / fish["middle"]) / 12
        return GammaWeights(fish["weight"].to_numpy(), within_class.to_numpy())
