"""NUTS with default settings, and Laplace beside it, on real surveys and catch models."""

import re
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba


def one_survey(survey: ba.Survey, spec: str) -> dict[str, object]:
    model = ba.ALKModel(survey, spec)
    nuts, laplace = model.fit("nuts", progress=False), model.fit()
    r_hat, ess = (re.findall(r"[\d.]+\d", each.message)[0] for each in nuts.check().findings[:2])
    corrected, plain = (
        ba.compare(survey, fit, nuts).index.query("method == 'laplace'")
        for fit in (laplace, model.fit(skew_correction=False))
    )
    ratio = corrected["sd_ratio"]
    return {
        "Survey": survey.title,
        "R-hat": r_hat,
        "Bulk ESS": ess,
        "Divergences": int(nuts.posterior.statistics["diverging"].sum()),
        "Shift": max(corrected["shift"], key=abs),
        "Ratio of sds": f"{ratio.min():.2f} to {ratio.max():.2f}",
        "Plain shift": max(plain["shift"], key=abs),
        "Lost share": laplace.run.lost_share,
        "Pareto k": laplace.run.pareto_k,
    }


def one_catch_model(
    name: str, model: ba.CatchModel, grid: Path | None, chains: int, draws: int
) -> dict[str, object]:
    nuts = model.fit("nuts", chains=chains, draws=draws, progress=False)
    table = ba.compare(model.fit(), nuts, grid).index.query("method == 'laplace'")
    row: dict[str, object] = {
        "Data": name,
        "Shift": max(table["shift"], key=abs),
        "Ratio of sds": f"{table['sd_ratio'].min():.2f} to {table['sd_ratio'].max():.2f}",
    }
    drawn = {"index": np.log(nuts.index_draws(grid)[1]), "hyperparameters": nuts.hyperparameters}
    for of, values in drawn.items():
        by_chain = np.asarray(values).T.reshape(-1, chains, draws)
        row[f"R-hat, {of}"] = f"{max(map(az.rhat, by_chain)):.3f}"
        row[f"Bulk ESS, {of}"] = int(min(map(az.ess, by_chain)))
    return row | {"Divergences": int(nuts.posterior.statistics["diverging"].sum())}


def catch_models(data: Path) -> dict[str, tuple[ba.CatchModel, Path | None]]:
    """Return each model on a mesh of 200 vertices, with its grid."""
    formula = "density ~ 0 + C(year) + s(log(depth)) + field() + field(year)"
    folder = data / "pacific-cod"
    pacific = ba.CatchModel(folder / "hauls.csv", formula=formula, family="tweedie", mesh=200)
    files = [*data.glob("datras/NS-IBTS_*_cod.zip"), *sorted(data.glob("datras/NS-IBTS_201?.zip"))]
    surveys = ba.read_surveys(files, "cod", quarter=1)
    north_sea = ba.CatchModel(ba.catch_at_age(surveys, key="area"), response="age2", mesh=200)
    return {"Pacific cod": (pacific, folder / "grid.csv"), "North Sea cod": (north_sea, None)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--species", nargs="+", default=["cod", "haddock", "whiting", "saithe"])
    arguments.add_argument("--year", type=int, default=2016)
    arguments.add_argument("--model", default="spatial")
    arguments.add_argument("--catch", type=Path, help="the folder data, for the catch models")
    arguments.add_argument("--chains", type=int, default=4, help="for the catch models")
    arguments.add_argument("--draws", type=int, default=2000, help="for the catch models")
    args = arguments.parse_args()
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    surveys = (s for name in args.species for s in ba.read_surveys(args.files, name, args.year))
    show(pd.DataFrame(one_survey(survey, args.model) for survey in surveys), 2)
    if args.catch:
        models = catch_models(args.catch).items()
        rows = (one_catch_model(name, *own, args.chains, args.draws) for name, own in models)
        show(pd.DataFrame(rows), 2)


if __name__ == "__main__":
    main()
