"""The commands that list, fit, compare and rank model keys."""

from typing import Annotated, Any

import typer

import bayesalk as ba
from bayesalk.cli import options as o
from bayesalk.cli.console import console, require_output
from bayesalk.cli.keys import key_recipe
from bayesalk.errors import InputError


def _read(
    files: list[str],
    species: str | None,
    year: int | None,
    quarter: int | None,
    reading: dict[str, Any],
    is_shared: bool,
) -> "list[ba.Survey]":
    """Read one survey, or for a key that years share, all that match."""
    if is_shared:
        return ba.read_surveys(files, species, year, quarter, **reading)
    return [ba.read_survey(files, species, year, quarter, **reading)]


def models() -> None:
    """List the named specifications of the model key."""
    with console() as out:
        from bayesalk.keys.model.spec import NAMED, named_specs

        for spec in named_specs():
            out.result(
                f"{spec.name:<18}{spec.description}{'' if spec.is_linear else ' (NUTS only)'}"
            )
        out.say("To change one, copy its file from", str(NAMED))


def fit(
    files: o.Files,
    output: Annotated[
        str, typer.Option("--output", "-o", help="The NetCDF file to write.", metavar="PATH")
    ],
    species: o.Species = None,
    year: o.Year = None,
    quarter: o.Quarter = None,
    design: o.Design = None,
    tables: o.Tables = None,
    limit: o.Limit = None,
    ages: o.Ages = None,
    model: o.Model = None,
    method: o.Method = None,
    seed: o.Seed = 0,
) -> None:
    """Fit a key to one survey, or cohort to all, and save it for 'index --fit' or ArviZ."""
    with console() as out:
        require_output(output, [*files, model, design, tables])
        recipe = key_recipe("model", ages, seed, model=model, method=method)
        reading = o.reading(design, tables, limit)
        surveys = _read(files, species, year, quarter, reading, recipe.is_shared)
        for survey in surveys:
            out.notes(survey.title, survey.messages)
        fit = ba.ALKModel(surveys, model or "spatial", recipe.ages).fit(recipe.method, seed=seed)
        fit.save(output)
        out.result(repr(fit))


def compare(
    files: o.Files,
    species: o.Species = None,
    year: o.Year = None,
    quarter: o.Quarter = None,
    design: o.Design = None,
    tables: o.Tables = None,
    limit: o.Limit = None,
    ages: o.Ages = None,
    model: o.Model = None,
    fit: o.Fit = None,
    bootstrap: o.Bootstrap = "rescaled",
    replicates: o.Replicates = 1000,
    refit: o.Refit = False,
    seed: o.Seed = 0,
    csv: o.Csv = None,
) -> None:
    """Set Laplace beside NUTS: hyperparameters, key and index. NUTS takes minutes."""
    with console() as out:
        from bayesalk.index.abundance import check_options
        from bayesalk.series.ages import common_ages

        check_options(bootstrap, replicates, None, seed, "model" if refit else None)
        if refit and not replicates:
            raise InputError("--refit needs replicates. Give 40 or more.")
        require_output(csv, [*files, fit, model, design, tables])
        groups, saved = o.parse_ages(ages), None
        if fit is not None:
            o.refuse_unused("with a saved fit", model=model, ages=ages)
            saved = ba.load_fit(fit)
            groups = saved.ages
        spec = saved.spec if saved else ba.load_spec(model or "spatial")
        surveys = ba.read_surveys(files, species, year, quarter, **o.reading(design, tables, limit))
        results, changed = [], {} if groups else common_ages(surveys)
        alks = [ba.ALKModel(survey, spec, changed.get(survey.title, groups)) for survey in surveys]
        for survey, alk in zip(surveys, alks, strict=True):
            out.notes(survey.title, survey.messages)
            laplace, nuts = (
                saved if saved and saved.run.method == method else alk.fit(method, seed=seed)
                for method in ("laplace", "nuts")
            )
            comparison = ba.compare(
                survey,
                laplace,
                nuts,
                refit=refit,
                bootstrap=bootstrap,
                replicates=replicates,
                seed=seed,
            )
            results.append(comparison.summary())
            if csv != "-":
                out.result("\n" * (len(results) > 1) + repr(comparison))
        if csv:
            out.csv(results, csv)


def rank(
    files: o.Files,
    keys: Annotated[
        str,
        typer.Option(
            help="The keys to rank: area, haul, or models' names or files.", metavar="KEY,..."
        ),
    ] = "area,length,spatial",
    by: Annotated[
        str, typer.Option(help="What to hold out: haul, block or fish.", metavar="UNIT")
    ] = "haul",
    folds: Annotated[int, typer.Option(metavar="N")] = 10,
    species: o.Species = None,
    year: o.Year = None,
    quarter: o.Quarter = None,
    design: o.Design = None,
    tables: o.Tables = None,
    limit: o.Limit = None,
    ages: o.Ages = None,
    seed: o.Seed = 0,
    csv: o.Csv = None,
) -> None:
    """Rank keys by how well they predict the ages of held-out fish."""
    with console() as out:
        names, groups = [name.strip() for name in keys.split(",")], o.parse_ages(ages)
        require_output(csv, [*files, *names, design, tables])
        is_shared = any(ba.load_spec(name).years for name in names if name not in ("area", "haul"))
        surveys = _read(files, species, year, quarter, o.reading(design, tables, limit), is_shared)
        for survey in surveys:
            out.notes(survey.title, survey.messages)
        title = " to ".join(dict.fromkeys([surveys[0].title, surveys[-1].title]))
        table = ba.rank_keys(
            surveys, names, by=by, folds=folds, ages=groups, seed=seed
        ).reset_index()
        text = table.to_string(index=False, float_format="{:.4f}".format)
        out.deliver(f"{title}: held out by {by}, best first\n{text}", [table], csv)
