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
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, show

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


def _fitted(model: ba.CatchModel, grid, at, keep: Path | None) -> tuple[pd.DataFrame, dict]:
    """Return the index by year, and what it cost."""
    started = time.process_time()
    fit = model.fit(workers=1)
    fitted = time.process_time()
    index = ba.Index.of(fit.index(grid, at=at))
    errors = index.summary().assign(log_se=index.errors()["log_se"]).set_index("year")
    errors["plain"] = errors["log_se"] / index.estimates.rows()["widening"].to_numpy()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    cost = {
        "fit, s": fitted - started,
        "index, s": time.process_time() - fitted,
        "GB": peak / 2**30,
    }
    if keep:
        fit.save(keep)
    return errors, cost


def beside_sdmtmb(folder: Path, name: str, keep: Path | None) -> dict:
    data, _, their_objective = SDMTMB[name]
    ours, cost = _fitted(on_their_mesh(folder, name), table_of(folder, data, "grid"), None, keep)
    theirs = pd.read_csv(folder / "expected" / "sdmtmb" / name / "index.csv", index_col="year")
    ratio = ours["index"] / theirs["index"]
    return {
        "model": name,
        "objective less sdmTMB's": objective(folder, name) - their_objective,
        "least ratio": ratio.min(skipna=False),
        "greatest ratio": ratio.max(skipna=False),
        "years beyond 7%": int((abs(ratio - 1) > 0.07).sum()),
        "ratio of median errors": ours["log_se"].median() / theirs["log_se"].median(),
        "without widening": ours["plain"].median() / theirs["log_se"].median(),
        **cost,
    }


def beside_official(folder: Path, name: str, keep: Path | None) -> dict:
    data, formula, at = OFFICIAL[name]
    model = ba.CatchModel(table_of(folder, data, "hauls"), formula=formula, **LOGNORMAL)
    ours, cost = _fitted(model, table_of(folder, data, "grid"), at, keep)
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


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("folder", type=Path, help="laid out as above")
    arguments.add_argument("--only", nargs="+", choices=[*SDMTMB, *OFFICIAL])
    arguments.add_argument("--keep", type=Path, help="a folder to save the fits in")
    args = arguments.parse_args()
    # Each model has a process of its own, so that the peak memory is its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for compare, names in ((beside_sdmtmb, SDMTMB), (beside_official, OFFICIAL)):
            rows = [
                pool.submit(
                    compare, args.folder, name, args.keep and args.keep / f"{name}.nc"
                ).result()
                for name in names
                if name in (args.only or names)
            ]
            if rows:
                show(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
