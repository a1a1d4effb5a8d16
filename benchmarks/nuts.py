"""NUTS with default settings, and Laplace beside it, on real surveys."""

import resource
import warnings

import pandas as pd
from common import SAMPLES, gam_seconds, parser, show

import bayesalk as ba


def main() -> None:
    names = {
        f"{species}-{year}q{quarter}": (species, year, quarter, ages)
        for species, year, quarter, ages in SAMPLES
    }
    arguments = parser(__doc__)
    arguments.add_argument("--samples", nargs="+", choices=names, default=list(names))
    arguments.add_argument("--model", default="spatial")
    args = arguments.parse_args()
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    for name in args.samples:
        *which, ages = names[name]
        survey = ba.read_survey(args.files, *which)
        model = ba.ALKModel(survey, args.model, ages)
        nuts = model.fit("nuts", progress=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
        gam_fits = nuts.run.seconds / gam_seconds(args.files)
        print(f"{survey.title}: {nuts.run.seconds:.0f} s, {gam_fits:.0f} GAM fits, {peak:.0f} MB")
        print(*(finding.message for finding in nuts.check().findings[:3]))
        tables = []
        for label, skew_correction in {"corrected": True, "plain": False}.items():
            laplace = model.fit(skew_correction=skew_correction)
            index = ba.compare(survey, laplace, nuts).index.query("method == 'laplace'")
            passed = "approximation" not in {finding.check for finding in laplace.check().failed}
            tables.append(
                {
                    "Laplace": label,
                    "largest shift": max(index["shift"], key=abs),
                    "lowest sd ratio": index["sd_ratio"].min(),
                    "highest sd ratio": index["sd_ratio"].max(),
                    "efficiency": laplace.run.efficiency,
                    "Pareto k": laplace.run.pareto_k,
                    "check": "passes" if passed else "fails",
                }
            )
        show(pd.DataFrame(tables), 2)


if __name__ == "__main__":
    main()
