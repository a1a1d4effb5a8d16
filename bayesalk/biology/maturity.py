"""The model of maturity.

Whether a fish is mature is a Bernoulli variable, with

    logit P(mature) = the linear predictor of `bayesalk.biology.model`
"""

import pandas as pd
from scipy import special

from bayesalk import lgm
from bayesalk.biology.model import BiologyFit, BiologyModel, Scales
from bayesalk.data.screening import maturity_by_country


class ShareFit(BiologyFit):
    """Posterior draws of a share, such as that of mature fish. Get one from `MaturityModel`."""

    mean = staticmethod(special.expit)


class MaturityModel(BiologyModel):
    """The share of fish that are mature, by length and age, with an effect of each haul.

    It is a logistic regression on a smooth curve in log length. An index fits this model itself.
    Fit it yourself to inspect it, to save it or to pool years, and pass the fit as ``maturity=``.
    The parameters are those of `WeightModel`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(hauls=60)).survey
    >>> fit = ba.MaturityModel(survey).fit()
    >>> fit.predict(pd.DataFrame({"length": [20, 90], "age": [1, 6]}))["estimate"].round().tolist()
    [0.0, 1.0]
    """

    fit_class = ShareFit
    name, column, family, predictor = "maturity", "mature", "Bernoulli", "logit P(mature)"
    remedy = (
        "Add the stages (Maturity in DATRAS, or the column mature), map their codes under "
        "maturity in the design, or give maturity= a MaturityModel's fit to another survey."
    )

    @staticmethod
    def scales(centre: float) -> Scales:
        """See `BiologyModel.scales`."""
        line = lgm.Normal(mean=0, sd=4), lgm.Normal(mean=5, sd=5)
        return Scales(*line, spline=5, age=0.5, place=0.7, sex=2)

    def usable(self, fish: pd.DataFrame, title: str) -> pd.DataFrame:
        """See `BiologyModel.usable`."""
        if disagreement := maturity_by_country(fish):
            self._caution(disagreement, title)
        return super().usable(fish, title)

    @staticmethod
    def likelihood(fish: pd.DataFrame) -> lgm.Binomial:
        """See `BiologyModel.likelihood`."""
        return lgm.Binomial(fish["mature"])
