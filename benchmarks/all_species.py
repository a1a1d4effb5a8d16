"""Run the main job on every standard species and survey, and list what it warns of."""

import time
import warnings

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba

SPECIES = ["cod", "haddock", "whiting", "saithe", "Norway pout", "herring", "sprat"]


def one_survey(survey: ba.Survey) -> dict[str, object]:
    started = time.perf_counter()
    fit = ba.ALKModel(survey).fit()
    result = ba.abundance_index(survey, fit)
    seconds, table = time.perf_counter() - started, result.summary()
    by_haul = ba.abundance_index(survey, "haul", replicates=0).summary()["index"]
    total = result.at_length()["index"].sum()
    return {
        "survey": survey.title,
        "seconds": seconds,
        "finite": bool(np.isfinite(table.loc[:, "index":]).all(axis=None)),
        "sum / total - 1": f"{table['index'].sum() / total - 1:.0e}",
        "largest gap to haul key, in se": float(
            ((table["index"] - by_haul) / table["se"]).abs().max()
        ),
        "failed checks": ", ".join(finding.check for finding in fit.check().failed),
    }


def main() -> None:
    files = parser(__doc__).parse_args().files
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    surveys = (survey for species in SPECIES for survey in ba.read_surveys(files, species))
    show(pd.DataFrame(map(one_survey, surveys)), 2)


if __name__ == "__main__":
    main()
