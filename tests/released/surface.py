"""Names, members and arguments, described as data and held against such a description."""

import dataclasses
import inspect
import pkgutil
from functools import cache

import pydantic
import typer.main
from released import programs
from released.contents import DESIGN, download_of, stored_fit, survey_of
from released.record import INPUTS, STORED, plain

import bayesalk as ba

DEEP_PATHS = [
    "assessment.experiment.AssessmentEffort",
    "assessment.retrospective.Retrospective",
    "assessment.simulate.StockSimulation",
    "effort.choice.Recommendation",
    "model.priors.Exponential",
    "model.priors.HalfNormal",
    "model.priors.LogNormal",
    "model.priors.Normal",
    "model.terms.BasisTerm",
    "model.terms.Term",
    "simulate.trawl.Simulation",
]
CONSTRUCTED = [
    "ALKModel", "AreaKey", "Design", "Fleet", "HaulKey", "InputError", "Limits", "Scheme", "Sea",
    "Spec", "StockModel", *(path for path in DEEP_PATHS if ".priors." in path),
]  # fmt: skip
_INHERITED = {*dir(pydantic.BaseModel), *dir(tuple), *dir(Exception)} - {"index", "count"}
_PROTOCOLS = {"__bool__", "__len__", "__iter__", "__getitem__", "_repr_html_", "model_dump"}
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def named(path):
    """Return what ``from bayesalk.a.b import c`` gives for ``a.b.c``, or None."""
    module, _, name = f"bayesalk.{path}".rpartition(".")
    try:
        return pkgutil.resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError):
        return None


@cache
def objects():
    """Return an object of each kind that a user can hold, by how it is got."""
    survey, fit, spec = survey_of(), stored_fit("country"), ba.load_spec(INPUTS / "spec.toml")
    study, model, stock_fit = programs.study(), programs.stock_model(), programs.stock_fit()
    return {
        "ALKFit": fit,
        "ALKFit.ages": fit.ages,
        "ALKFit.apply()": programs.applied_fit(),
        "ALKFit.at_mean()": fit.at_mean("country"),
        "ALKFit.check()": fit.check(),
        "ALKFit.check().findings[0]": fit.check().findings[0],
        "ALKFit.run": fit.run,
        "ALKModel": ba.ALKModel(survey, "length"),
        "AreaKey": ba.AreaKey(),
        "AreaKey.apply()": ba.AreaKey().apply(survey),
        "Comparison": programs.comparison(),
        "Design": survey.design,
        "Design.settings()": survey.design.settings("cod"),
        "Design.strata[name]": survey.design.strata["north"],
        "EffortStudy": study,
        "EffortStudy.pilots[0]": study.pilots[0],
        "Fleet": model.stock.fleets[0],
        "HaulKey": ba.HaulKey(),
        "HaulKey.apply()": ba.HaulKey().apply(survey),
        "IndexResult": ba.abundance_index(survey, ba.AreaKey(), replicates=40),
        "IndexSeries": ba.load_series(STORED / "series"),
        "Limits": ba.Limits(),
        "Scheme": ba.Scheme(),
        "Sea": ba.Sea(),
        "Spec": spec,
        **{f"Spec.{name}": getattr(spec, name) for name in ("line", "spline", "field", "haul")},
        **{f"Spec.covariates[{each.effect}]": each for each in spec.covariates.values()},
        "Stock": model.stock,
        "StockFit": stock_fit,
        "StockFit.check()": stock_fit.check(),
        "StockFit.run": stock_fit.run,
        "StockModel": model,
        "Survey": survey,
        "assessment.experiment.AssessmentEffort": programs.assessment_effort(),
        "assessment.retrospective.Retrospective": programs.retrospective(),
        "assessment.simulate.StockSimulation": ba.simulate_stock(),
        "check_files()": ba.check_files(download_of(2014), design=DESIGN),
        "effort.choice.Recommendation": study.recommend(100, 1, budget=1e6),
        "estimate_misreading()": ba.estimate_misreading(INPUTS / "readings.csv"),
        "model.priors.Exponential": spec.field.sd,
        "model.priors.HalfNormal": spec.spline.sd,
        "model.priors.LogNormal": spec.field.range_km,
        "model.priors.Normal": spec.line.slope,
        "model.terms.BasisTerm": named("model.terms.BasisTerm"),
        "model.terms.Term": named("model.terms.Term"),
        "simulate.trawl.Simulation": ba.simulate_survey(design=DESIGN),
    }


def _default(value):
    value = plain(value)
    is_plain = isinstance(value, str | int | float | list | dict | None)
    return value if is_plain else f"<{type(value).__name__}>"


def parameters(function):
    factories = {}
    if dataclasses.is_dataclass(function):
        factories = {each.name: each.default_factory for each in dataclasses.fields(function)}
    elif inspect.isclass(function) and issubclass(function, pydantic.BaseModel):
        factories = {name: each.default_factory for name, each in function.model_fields.items()}
    found = []
    for name, each in inspect.signature(function).parameters.items():
        if name != "self" and not name.startswith("_"):
            found.append({"name": name, "kind": each.kind.name})
            if callable(factories.get(name)):
                found[-1]["default"] = _default(factories[name]())
            elif each.default is not each.empty:
                found[-1]["default"] = _default(each.default)
    return found


def member(holder, name):
    """Return a method's parameters, "attribute", or None. No property is evaluated."""
    missing = object()
    static = inspect.getattr_static(holder, name, missing)
    if static is missing:
        declared = inspect.isclass(holder) and name in _annotated(holder)
        if (static := getattr(holder, name, missing)) is missing:
            return "attribute" if declared else None
    if name in _PROTOCOLS:
        return "attribute"
    is_method = isinstance(static, classmethod | staticmethod) or inspect.isfunction(static)
    return (
        parameters(getattr(holder, name)) if is_method or inspect.ismethod(static) else "attribute"
    )


def _annotated(cls):
    return {name for base in cls.__mro__ for name in inspect.get_annotations(base)}


def members(holder):
    names = {*dir(holder), *(_annotated(holder) if inspect.isclass(holder) else ())}
    inherited = _INHERITED | (set(dir(tuple)) if isinstance(holder, tuple) else set())
    public = {name for name in names - inherited if not name.startswith("_")}
    return {name: member(holder, name) for name in sorted(public | names & _PROTOCOLS)}


def commands():
    top = typer.main.get_command(named("cli.app"))
    return {
        name: [
            {
                "flags": [*each.opts, *each.secondary_opts] * (each.param_type_name == "option"),
                "required": each.required,
                "values": 0 if getattr(each, "is_flag", False) else each.nargs,
                "repeats": each.multiple,
                "default": _default(each.default),
            }
            for each in command.params
        ]
        for name, command in {"": top, **top.commands}.items()
    }


def describe():
    paths = [*ba.__all__, *(f"plots.{name}" for name in ba.plots.__all__), *DEEP_PATHS]
    return {
        "exported": {"bayesalk": ba.__all__, "bayesalk.plots": ba.plots.__all__},
        "names": {
            path: parameters(named(path))
            if path in CONSTRUCTED or not inspect.isclass(named(path))
            else "class"
            for path in paths
        },
        "members": {label: members(holder) for label, holder in objects().items()},
        "tuples": {
            label: each._fields for label, each in objects().items() if isinstance(each, tuple)
        },
        "abstract": {
            path: sorted(named(path).__abstractmethods__) for path in paths if ".terms." in path
        },
        "commands": commands(),
    }


def _keeps_default(then, now):
    return "default" in now and now["default"] in (then["default"], None)


def broken_calls(place, then, now):
    """List the ways in which a call that the parameters `then` took could fail with `now`."""
    by_name = {each["name"]: each for each in now}
    positions = [each["name"] for each in now if each["kind"] in _POSITIONAL]
    for position, old in enumerate(then):
        name, new = old["name"], by_name.get(old["name"])
        if old["kind"].startswith("VAR_"):
            if all(each["kind"] != old["kind"] for each in now):
                yield f"{place}: *{name} is gone"
        elif new is None:
            yield f"{place}: {name} is gone"
        elif old["kind"] in _POSITIONAL and positions[position : position + 1] != [name]:
            yield f"{place}: {name} has moved"
        elif new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{place}: {name} can no longer be given by name"
        elif "default" in old and not _keeps_default(old, new):
            yield f"{place}: {name} has lost its default {old['default']!r}"
    if any(each["kind"] == "VAR_POSITIONAL" for each in then):
        added = positions[sum(each["kind"] in _POSITIONAL for each in then) :]
        yield from (f"{place}: {name} takes a place of the starred arguments" for name in added)
    for name in by_name.keys() - {each["name"] for each in then}:
        if "default" not in by_name[name] and not by_name[name]["kind"].startswith("VAR_"):
            yield f"{place}: {name} is new and required"


def broken_names(release):
    for module, names in release["exported"].items():
        exported = (ba.plots if module.endswith("plots") else ba).__all__
        yield from (f"{name} has left {module}.__all__" for name in names if name not in exported)
    for path, then in release["names"].items():
        if (now := named(path)) is None:
            yield f"{path} is gone"
        elif then != "class":
            yield from broken_calls(path, then, parameters(now))
        elif not inspect.isclass(now):
            yield f"{path} is no longer a class"
    for path, then in release["abstract"].items():
        added = set(getattr(named(path), "__abstractmethods__", ())) - set(then)
        yield from (f"{path}: a subclass must now define {name}" for name in added)


def broken_members(release):
    for label, described in release["members"].items():
        holder = objects()[label]
        is_named = label in release["names"] and not inspect.isclass(holder)
        if is_named and not isinstance(holder, named(label)):
            yield f"{label} is not the class of what is returned"
        for name, then in described.items():
            if (now := member(holder, name)) is None:
                yield f"{label}.{name} is gone"
            elif (then == "attribute") != (now == "attribute"):
                yield f"{label}.{name} has changed between a method and an attribute"
            elif then != "attribute":
                yield from broken_calls(f"{label}.{name}", then, now)
    for label, fields in release["tuples"].items():
        if list(getattr(objects()[label], "_fields", ())) != fields:
            yield f"{label} no longer unpacks as {', '.join(fields)}"


def broken_commands(release, today):
    for command, then in release["commands"].items():
        place = f"bayesalk {command}".strip()
        if command not in today:
            yield f"{place} is gone"
            continue
        old, new = _by_word(then), _by_word(today[command])
        for word, was in old.items():
            if word not in new:
                yield f"{place}: {word} is gone"
            elif new[word]["values"] != was["values"] or new[word]["repeats"] < was["repeats"]:
                yield f"{place}: {word} takes another number of values"
            elif not was["required"] and not _keeps_default(was, new[word]):
                yield f"{place}: {word} has lost its default {was['default']!r}"
        for word, now in new.items():
            aliases = [old[each] for each in now["flags"] or [word] if each in old]
            if now["required"] and not any(each["required"] for each in aliases):
                yield f"{place}: {word} is now required"


def _by_word(described):
    arguments = [each for each in described if not each["flags"]]
    return {f"argument {k}": each for k, each in enumerate(arguments, 1)} | {
        flag: each for each in described for flag in each["flags"]
    }
