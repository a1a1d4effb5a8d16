"""Judge an allocation on later years, and a change study by real removals and by a known truth."""

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba

SPECIES, LAST_PILOT = ("cod", "haddock", "whiting"), 2010


def allocations(surveys: list[ba.Survey]) -> None:
    pilots = [each for each in surveys if each.year <= LAST_PILOT]
    later = [each for each in surveys if each.year > LAST_PILOT]
    rows = []
    for name, species, given in [
        ("three species", SPECIES, {}),
        ("three species, with otoliths", SPECIES, {"haul_cost": 2000, "otolith_cost": 15}),
        ("three species, ages 1 to 4", SPECIES, {"at_ages": [1, 2, 3, 4]}),
        ("cod and haddock", SPECIES[:2], {}),
        ("cod and haddock, ages 1 to 4", SPECIES[:2], {"at_ages": [1, 2, 3, 4]}),
    ]:
        plan = ba.allocate([each for each in pilots if each.species in species], **given)
        judged = plan.evaluate([each for each in later if each.species in species])
        on_pilots = plan.errors()
        print(plan, judged, sep="\n")
        rows.append(
            {
                "plan for": name,
                "worst on the pilots": on_pilots["rse"].max(),
                "today's there": on_pilots["rse_today"].max(),
                "worst on later years": judged["rse"].max(),
                "today's then": judged["rse_today"].max(),
                "ages that gain": f"{(judged['rse'] < judged['rse_today']).sum()} of {len(judged)}",
            }
        )
    show(pd.DataFrame(rows))


def index(survey: ba.Survey) -> pd.Series:
    return ba.abundance_index(survey, "area", replicates=0).summary()["index"]


def removals(surveys: list[ba.Survey]) -> None:
    """Remove each country from every year, and predict the later years from the earlier."""
    rows = []
    for species in SPECIES[:2]:
        own = [each for each in surveys if each.species == species]
        is_early = np.array([each.year <= LAST_PILOT for each in own])
        early = [each for each in own if each.year <= LAST_PILOT]
        for country in sorted(set.intersection(*({*each.hauls["country"]} for each in own))):
            real = pd.DataFrame(
                [index(each.subset(f"country != '{country}'")) / index(each) - 1 for each in own]
            )
            table = ba.change_study(early, without={"country": country}, model=None).summary()
            later = real[~is_early]
            score = (table["bias"] - later.mean()) / np.hypot(table["bias_se"], later.sem())
            gap = (table["bias"] - real[is_early].mean()).abs().max()
            rows.append((species, country, f"{gap:.0e}", int((score.abs() < 2).sum()), len(score)))
    columns = ["species", "country", "gap in the same years", "later within two errors", "ages"]
    show(pd.DataFrame(rows, columns=columns))


def known_truth(years: int) -> None:
    """Set the study's error and coverage beside those against a simulator's truth."""
    sea = ba.simulate_surveys(years, ba.Scenario(patchiness=0.5, catchability=(0.8, 0.8, 1.4)))
    places, rows = sea.surveys[0].hauls.sort_values("lat"), []
    north = places["substratum"].unique()[-20:].tolist()
    for name, given, query in [
        ("a ship lost", {"without": {"ship": "SIM3"}}, "ship != 'SIM3'"),
        ("20 rectangles closed", {"closed": north}, f"substratum not in {north}"),
    ]:
        table = ba.change_study(sea.surveys, model=None, **given).summary()
        real = ba.index_series([each.subset(query) for each in sea.surveys], "area", replicates=200)
        found, truth = real.summary(), sea.truth.to_numpy().ravel()
        error = (found["index"] / truth - 1).groupby(found["age"])
        rows.append(
            {
                "change": name,
                "bias": table["bias"].mean(),
                "true bias": error.mean().mean(),
                "rmse": table["rmse"].mean(),
                "true rmse": error.agg(lambda each: np.sqrt(np.square(each).mean())).mean(),
                "coverage": table["coverage"].mean(),
                "true coverage": ((found["lower"] <= truth) & (truth <= found["upper"])).mean(),
            }
        )
    show(pd.DataFrame(rows))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--simulated-years", type=int, default=30)
    given, surveys = arguments.parse_args(), {}
    for species in SPECIES:
        for path in given.files:
            # A file that is named for one species holds no other.
            if species in path or not any(name in path for name in SPECIES):
                for each in ba.read_surveys(path, species, quarter=1):
                    surveys.setdefault(each.title, each)
    allocations([*surveys.values()])
    removals([*surveys.values()])
    known_truth(given.simulated_years)


if __name__ == "__main__":
    main()
