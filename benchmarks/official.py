"""Set the catch model beside sdmTMB on its own meshes, and beside two assessments' indices.

The folder has ``hauls.csv`` and ``grid.csv``, which may be gzipped, under each of these:

- ``data/pacific-cod``, from pbs-assess/sdmTMB on GitHub;
- ``data/bc-dogfish``, from pbs-assess/dogfish-assess;
- ``data/us-west-yellowtail``, from pfmc-assessments/indexwc.

The hauls have ``year``, ``lat``, ``lon`` and the formulas' columns, and a grid has ``lat``,
``lon``, ``depth`` and ``weight``. An index has ``year``, ``index`` and ``log_se``.
An assessment's is ``expected/official-NAME-index.csv``. Each run of sdmTMB is a folder
``expected/sdmtmb/NAME`` with ``index.csv``, ``vertices.csv``, ``triangles.csv`` and
``parameters.csv`` (part, term, estimate).
"""

import resource
import sys
import time
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from common import gam_seconds, parser, show

import bayesalk as ba

DEPTH = "log(depth / 100) + I(log(depth / 100) ** 2)"
COD = f"density ~ 0 + C(year) + {DEPTH} + field() + field(year)"
DOGFISH = f"catch_kg ~ 1 + {DEPTH} + offset(log(swept_km2)) + field() + field(year, process='rw')"
YELLOWTAIL = "catch_t ~ 0 + C(year) + pass_scaled + field()"
LOGNORMAL = {"family": "delta-lognormal", "anisotropy": True}

#: The data, the model and the objective of each run of sdmTMB.
SDMTMB = {
    "cod-depth-10": ("pacific-cod", {"formula": COD, "family": "tweedie"}, 6262.259),
    "cod-poisson-link": (
        "pacific-cod",
        {"formula": COD, "family": "delta-gamma", "link": "poisson", "anisotropy": True},
        6091.540,
    ),
    "cod-gengamma": ("pacific-cod", {"formula": COD, "family": "delta-gengamma"}, 6045.992),
    "dogfish-random-walk": ("bc-dogfish", {"formula": DOGFISH, **LOGNORMAL}, 16136.36),
}
#: The data, the formula and the values held in prediction of each assessment.
OFFICIAL = {
    "dogfish": ("bc-dogfish", DOGFISH, None),
    "yellowtail": (
        "us-west-yellowtail",
        (f"{YELLOWTAIL} + field(year)", f"{YELLOWTAIL} + offset(log(swept_km2))"),
        {"pass_scaled": 0},
    ),
}


def table_of(folder: Path, data: str, name: str) -> pd.DataFrame:
    return pd.read_csv(next((folder / "data" / data).glob(f"{name}.csv*")))


def on_their_mesh(folder: Path, name: str) -> ba.CatchModel:
    data, model, _ = SDMTMB[name]
    own = folder / "expected" / "sdmtmb" / name
    mesh = ba.Mesh(*(pd.read_csv(own / f"{k}.csv") for k in ("vertices", "triangles")), crs=32609)
    return ba.CatchModel(table_of(folder, data, "hauls"), mesh=mesh, **model)


def _hyperparameters(theirs: pd.Series, unit: float) -> dict[str, float]:
    """Return sdmTMB's estimates for one predictor, by the names that `priors=` takes."""
    names = {"field_sd": "field sd", "yearly_field_sd": "yearly sd", "field_range_km": "range_km"}
    names |= {"power": "power", "Q": "Q", "shape": "phi", "sd": "phi", "sigma": "phi"}
    values = {ours: theirs[name] for ours, name in names.items() if name in theirs}
    if "power" in theirs:
        values["dispersion"] = theirs["phi"] * unit ** (theirs["power"] - 2)
    if "Hxx" in theirs:
        shears = {"east": (theirs["Hxx"] - theirs["Hyy"]) / 2, "northeast": theirs["Hxy"]}
        values |= {f"field_stretch_{way}": s + np.hypot(1, s) for way, s in shears.items()}
    return values


def _free_effects(part, terms, theirs: pd.Series) -> dict[str, np.ndarray]:
    """Return the coefficients that give sdmTMB's fixed effects, which it does not centre."""
    hauls = part.hauls.loc[part.data.index]
    depth = np.log(hauls["depth"].to_numpy() / 100)
    eta = theirs["depth"] * depth + theirs["depth squared"] * depth**2
    eta += theirs.get("intercept", 0) + theirs.reindex("year " + hauls["year"].astype(str)).fillna(
        0
    )
    if f"{part.name}_sd" in part.priors:
        # sdmTMB's lognormal predictor is the log of the mean, and bayesalk's the mean of the log.
        eta -= theirs["phi"] ** 2 / 2
    units = {term.name: np.eye(len(term.levels) * len(term.labels)) for term in terms}
    columns = [term.effect(units, hauls)[0] for term in terms]
    values = np.linalg.lstsq(np.hstack(columns), eta)[0]
    ends = np.cumsum([len(each) for each in units.values()])[:-1]
    return dict(zip(units, np.split(values, ends), strict=True))


def objective(folder: Path, name: str) -> float:
    """Return minus the log marginal likelihood at sdmTMB's estimates."""
    estimates = pd.read_csv(folder / "expected" / "sdmtmb" / name / "parameters.csv")
    by_predictor = (rows.set_index("term")["estimate"] for _, rows in estimates.groupby("part"))
    total = 0.0
    for part in on_their_mesh(folder, name).definition.parts:
        values = {}
        for number, theirs in zip(range(part.predictors), by_predictor, strict=False):
            terms = [term for term in part.terms if term.predictor in (None, number)]
            known = _hyperparameters(theirs, getattr(part.likelihood, "unit", 1))
            names = [k for own in terms for k in own.priors]
            names += part.likelihood.priors if number == part.predictors - 1 else []
            values |= {k: known[part.names_for(k)[0]] for k in names}
            values |= _free_effects(part, [term for term in terms if not term.priors], theirs)
        total -= part.log_marginal_likelihood(values)
    return total


def _fitted(model: ba.CatchModel, grid, at, args: Namespace) -> tuple[pd.DataFrame, dict]:
    """Return the index by year, and what it cost. On one core, the time is the processor's."""
    clock = time.process_time if args.workers == 1 else time.perf_counter
    started = clock()
    fit = model.fit(workers=args.workers)
    index = ba.Index.of(fit.index(grid, at=at))
    errors = index.summary().assign(log_se=index.errors()["log_se"]).set_index("year")
    seconds, unit = clock() - started, 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    cost = {"seconds": seconds, "GAM fits": seconds / args.gam, "GB": peak / 2**30}
    if args.retrospective:
        started = clock()
        fit.retrospective(5, grid, at=at)
        cost["retrospective, s"] = clock() - started
    if args.sensitivity:
        [finer] = fit.sensitivity(grid, at=at, families=[]).summary().to_dict("records")
        cost |= {"finer mesh: trend": finer["trend"], "its level": finer["level_ratio"]}
    return errors, cost


def beside_sdmtmb(name: str, args: Namespace) -> dict:
    folder, (data, _, their_objective) = args.folder, SDMTMB[name]
    ours, cost = _fitted(on_their_mesh(folder, name), table_of(folder, data, "grid"), None, args)
    theirs = pd.read_csv(folder / "expected" / "sdmtmb" / name / "index.csv", index_col="year")
    ratio = ours["index"] / theirs["index"]
    return {
        "model": name,
        "objective less sdmTMB's": objective(folder, name) - their_objective,
        "least ratio": ratio.min(skipna=False),
        "greatest ratio": ratio.max(skipna=False),
        "years beyond 7%": int((abs(ratio - 1) > 0.07).sum()),
        "ratio of median errors": ours["log_se"].median() / theirs["log_se"].median(),
        **cost,
    }


def beside_official(name: str, args: Namespace) -> dict:
    folder, (data, formula, at) = args.folder, OFFICIAL[name]
    model = ba.CatchModel(table_of(folder, data, "hauls"), formula=formula, **LOGNORMAL)
    ours, cost = _fitted(model, table_of(folder, data, "grid"), at, args)
    theirs = pd.read_csv(folder / "expected" / f"official-{name}-index.csv", index_col="year")
    theirs = theirs[theirs["family"] == "delta-lognormal"] if "family" in theirs else theirs
    gaps = np.log(ours["index"] / theirs["index"]).dropna()
    in_errors = (gaps - gaps.mean()) / theirs["log_se"][gaps.index]
    return {
        "series": name,
        "years": len(gaps),
        "vertices": len(model.mesh.vertices),
        "root mean square, in official errors": np.sqrt(np.square(in_errors).mean()),
        "level": np.exp(gaps.mean()),
        **cost,
    }


def by_default(name: str, args: Namespace) -> dict:
    """The default model of Pacific cod, which has no official series to stand beside."""
    model = ba.CatchModel(table_of(args.folder, name, "hauls"), response="density")
    cost = _fitted(model, table_of(args.folder, name, "grid"), None, args)[1]
    return {"series": name, "vertices": len(model.mesh.vertices), **cost}


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("folder", type=Path, help="laid out as above")
    studies = {beside_sdmtmb: [*SDMTMB], beside_official: [*OFFICIAL], by_default: ["pacific-cod"]}
    arguments.add_argument("--only", nargs="+", choices=[*chain(*studies.values())])
    arguments.add_argument("--workers", type=int, default=1)
    arguments.add_argument("--retrospective", action="store_true", help="time five peels")
    arguments.add_argument("--sensitivity", action="store_true", help="double the vertices")
    arguments.add_argument("--unit", help="NS-IBTS of 2015, to time a GAM fit in R")
    args = arguments.parse_args()
    args.gam = gam_seconds([args.unit]) if args.unit else np.nan
    # Each model has a process of its own, so that the peak memory is its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for study, names in studies.items():
            chosen = (name for name in names if name in (args.only or names))
            if rows := [pool.submit(study, name, args).result() for name in chosen]:
                show(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
