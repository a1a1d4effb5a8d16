"""Biomass against the weighed catch, the means at age against the truth, and the key by sex."""

from argparse import Namespace

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba
from bayesalk.data.ages import Ages
from bayesalk.data.screening import implausible_hauls, weighed_fish
from bayesalk.errors import holding_warnings
from bayesalk.simulate.biology import expected_biology

MEANS = ["mean_length", "mean_weight", "maturity"]
#: Ten times as many fish as of cod, of which one is aged per haul and 5 cm.
BY_LENGTH = ba.Scenario(cpue=(40, 80, 45, 18, 7, 3.5, 2), hauls=150, group_cm=5)


def against_weighed(survey: ba.Survey) -> dict[str, object]:
    hauls = ba.catch_at_age(survey, "area", quantity="biomass").query("weighed_catch > 0")
    ratio = hauls.filter(regex=r"^age\d").sum(axis=1) / hauls["weighed_catch"]
    return {
        "survey": survey.title,
        "hauls": len(ratio),
        "median ratio": ratio.median(),
        "median miss": (ratio - 1).abs().median(),
        "twofold off": int((~ratio.between(0.5, 2)).sum()),
        "named by check": len(implausible_hauls(survey, weighed_fish(survey))),
    }


def weighed(args: Namespace) -> None:
    surveys = (s for species in args.species for s in ba.read_surveys(args.files, species))
    show(pd.DataFrame(map(against_weighed, surveys)))


def one_simulation(seed: int) -> pd.DataFrame:
    survey = ba.simulate_survey(BY_LENGTH, seed=seed).survey
    models = {"weight": ba.WeightModel(survey).fit(), "maturity": ba.MaturityModel(survey).fit()}
    tables = {}
    for name, key in {"area": "area", "model": ba.ALKModel(survey).fit(draws=200)}.items():
        result = ba.abundance_index(survey, key, replicates=200, seed=seed, **models)
        tables |= {(mean, f"{name} key"): getattr(result, mean)() for mean in MEANS}
    fish = survey.fish.assign(length=survey.fish["length"] + 0.5)
    for mean, column in zip(MEANS, ["length", "weight", "mature"], strict=True):
        plain = fish.groupby(result.ages.group(fish["age"]))[column].agg(["mean", "sem"])
        limits = {
            k: plain["mean"] + z * plain["sem"] for k, z in {"lower": -1.96, "upper": 1.96}.items()
        }
        columns = {"age": result.ages.labels, "estimate": plain["mean"], **limits}
        tables[mean, "plain mean"] = pd.DataFrame(columns)
    rows = pd.concat(tables, names=["mean", "method"]).reset_index([0, 1])
    return rows.assign(luck=rows["age"].map(luck_of_stages(survey, result.ages)))


def luck_of_stages(survey: ba.Survey, ages: Ages) -> dict[str, float]:
    """By age, how many more of the sampled fish are mature than expected. Its mean is exactly 0."""
    fish = survey.fish
    chance = expected_biology(BY_LENGTH, fish["length"].to_numpy(), fish["age"].to_numpy())[2]
    excess = np.bincount(ages.group(fish["age"]), fish["mature"] - chance, ages.size)
    return dict(zip(ages.labels, excess, strict=True))


def bias(rows: pd.DataFrame) -> pd.Series:
    """Give the mean error with its Monte Carlo error. For maturity, luck is a control variate."""
    x = np.column_stack([np.ones(len(rows)), rows["luck"]])[:, : 1 + (rows.name[0] == "maturity")]
    fitted, squares, *_ = np.linalg.lstsq(x, rows["error, %"])
    variance = squares[0] / (len(x) - x.shape[1]) * np.linalg.inv(x.T @ x)[0, 0]
    covers = rows["covers, %"].mean()
    return pd.Series(
        {"bias, %": fitted[0], "its standard error": variance**0.5, "covers, %": covers}
    )


def simulated(args: Namespace) -> None:
    truth = ba.simulate_survey(BY_LENGTH).true_biology[MEANS].stack()
    rows = pd.concat(map(one_simulation, range(args.surveys)), ignore_index=True)
    true = truth[list(zip(rows["age"], rows["mean"], strict=True))].to_numpy()
    rows["error, %"] = 100 * (rows["estimate"] / true - 1)
    rows["covers, %"] = 100.0 * ((rows["lower"] <= true) & (true <= rows["upper"]))
    show(truth.unstack(0).reset_index(names="truth"), 4)
    for name, table in rows.groupby(["mean", "method", "age"]).apply(bias).items():
        print(name)
        show(table.unstack().assign(all=table.unstack().mean(axis=1)).reset_index(), 1)


def sex(args: Namespace) -> None:
    rows = []
    for survey in ba.read_surveys(args.files, "plaice"):
        fish = survey.fish.dropna(subset=["sex", "lat"])
        options = {"folds": 4, "ages": survey.age_groups(), "draws": 50, "progress": False}
        ranking = ba.rank_keys(fish, ["spatial", "sex"], **options)
        key = ba.ALKModel(survey, "sex").fit(draws=50)
        both, whole = (
            ba.abundance_index(survey, key, by_sex=by_sex, replicates=0).summary()
            for by_sex in (True, False)
        )
        summed = both.groupby("age", sort=False)["index"].sum().to_numpy()
        rows.append(
            {
                "survey": survey.title,
                **ranking["log_loss"].sort_index(),
                "se of the difference": ranking["log_loss_diff_se"].max(),
                "failed checks": len(key.check().failed),
                "sexes less total": f"{np.nanmax(np.abs(summed / whole['index'] - 1)):.0e}",
            }
        )
    show(pd.DataFrame(rows))


def main() -> None:
    studies = {"weighed": weighed, "simulated": simulated, "sex": sex}
    arguments = parser(__doc__)
    arguments.add_argument("--studies", nargs="+", choices=studies, default=list(studies))
    arguments.add_argument("--species", nargs="+", default=["cod", "haddock"])
    arguments.add_argument("--surveys", type=int, default=60)
    args = arguments.parse_args()
    for name in args.studies:
        with holding_warnings() as messages:
            studies[name](args)
        print(f"{name}: {len(messages)} warnings\n")


if __name__ == "__main__":
    main()
