"""The commands that list, fit, compare and rank model keys."""

from typing import cast

import bayesalk as ba
from bayesalk._utils.overwrite import SAVED_FIT
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import file, only, option
from bayesalk.cli.options import CSV, OUTPUT, SEED, Key, Surveys, Uncertainty
from bayesalk.errors import InputError


def models(out: Console) -> None:
    """List the named specifications of the model key."""
    from bayesalk.keys.model.spec import NAMED, named_specs

    for spec in named_specs():
        out.result(f"{spec.name:<18}{spec.description}{'' if spec.is_linear else ' (NUTS only)'}")
    out.say("To change one, copy its file from", str(NAMED))


def fit(
    out: Console,
    data: Surveys,
    key: Key = only("ages", "model", "formula", "method"),
    output: str = option(
        "The NetCDF file to write.", "PATH", ..., flags=OUTPUT, writes=file, content=SAVED_FIT
    ),
    seed: int = SEED,
) -> None:
    """Fit a key to one survey, or cohort to all, and save it for 'index --fit' or ArviZ."""
    recipe = key.recipe(seed)
    model = ba.ALKModel(data.read(out, recipe.is_shared), cast(ba.Spec, recipe.key), recipe.ages)
    fitted = model.fit(recipe.method, seed=seed)
    fitted.save(output)
    out.result(repr(fitted))


def compare(
    out: Console,
    data: Surveys,
    key: Key = only("ages", "model", "formula", "fit"),
    errors: Uncertainty = only("bootstrap", "replicates", "refit", "seed"),
    csv: str | None = CSV,
) -> None:
    """Set Laplace beside NUTS: hyperparameters, key and index. NUTS takes minutes."""
    from bayesalk.series.ages import common_ages
    from bayesalk.series.batch import Job

    if key.fit:
        key.refuse("with a saved fit", "ages")
    recipe = key.recipe(errors.seed)
    Job(recipe, errors.bootstrap, errors.replicates, refit=errors.refit)
    if errors.refit and not errors.replicates:
        raise InputError("--refit needs replicates. Give 40 or more.")
    saved = recipe.key if isinstance(recipe.key, ba.ALKFit) else None
    spec, ages = (saved.spec, saved.ages) if saved else (cast(ba.Spec, recipe.key), recipe.ages)
    surveys, results = data.read(out), []
    changed = {} if ages else common_ages(surveys)
    alks = [ba.ALKModel(survey, spec, changed.get(survey.title, ages)) for survey in surveys]
    for survey, alk in zip(surveys, alks, strict=True):
        laplace, nuts = (
            saved if saved and saved.run.method == method else alk.fit(method, seed=errors.seed)
            for method in ("laplace", "nuts")
        )
        comparison = ba.compare(survey, laplace, nuts, **errors.given())
        results.append(comparison.summary())
        if csv != "-":
            out.blocks([repr(comparison)])
    if csv:
        out.csv(results, csv)


def rank(
    out: Console,
    data: Surveys,
    key: Key = only("ages"),
    keys: str = option(
        "The keys to rank: area, haul, or models' names or files.",
        "KEY,...",
        "area,length,spatial",
        reads=parse.words,
    ),
    by: str = option("What to hold out: haul, block or fish.", "UNIT", "haul"),
    folds: int = option("The number of folds.", "N", 10),
    seed: int = SEED,
    csv: str | None = CSV,
) -> None:
    """Rank keys by how well they predict the ages of held-out fish."""
    names, ages = parse.words(keys), parse.ages(key.ages)
    is_shared = any(ba.load_spec(name).years for name in names if name not in ("area", "haul"))
    surveys = data.read(out, is_shared)
    title = " to ".join(dict.fromkeys([surveys[0].title, surveys[-1].title]))
    table = ba.rank_keys(surveys, names, by=by, folds=folds, ages=ages, seed=seed).reset_index()
    text = table.to_string(index=False, float_format="{:.4f}".format)
    out.deliver(f"{title}: held out by {by}, best first\n{text}", [table], csv)
