"""Digests of the data and the choices behind a kept index.

Those of a design and of a key last from one version to the next, so that a year kept today can be
compared with one that an earlier release kept.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from bayesalk.biology.fits import WeightSource
from bayesalk.biology.model import BiologyFit
from bayesalk.compat.formats.series import ALWAYS_IN_DIGESTS
from bayesalk.data.design.definition import FALLBACK, Design
from bayesalk.data.survey import Survey, period
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey
from bayesalk.keys.model.fit import ALKFit, KeyAtMean
from bayesalk.keys.model.spec import Spec


def short_digest(value: object) -> str:
    """Return a short digest of a value's text."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def unused_settings(settings: object) -> dict[Any, Any]:
    """Return, as pydantic's ``exclude``, the settings that were added later and are not used.

    Without them, adding a setting with a default does not change a digest.
    """
    if isinstance(settings, Mapping):
        return {key: own for key, each in settings.items() if (own := unused_settings(each))}
    if not isinstance(settings, BaseModel):
        return {}
    at_default = {
        name: True
        for name, field in type(settings).model_fields.items()
        if name not in ALWAYS_IN_DIGESTS
        and getattr(settings, name) == field.get_default(call_default_factory=True)
    }
    return unused_settings(dict(settings)) | at_default


def full_digest(*values: object) -> str:
    """Return a digest of tables, arrays and fits by their numbers, and of the rest by its text."""
    digest = hashlib.sha256()
    for value in values:
        if isinstance(value, ALKFit | BiologyFit):
            draws = sorted(value.posterior.variables.items())
            value = full_digest(*(each for pair in draws for each in pair))
        elif isinstance(value, pd.DataFrame):
            value = list(value), pd.util.hash_pandas_object(value).to_numpy().tobytes()
        elif isinstance(value, np.ndarray):
            value = value.shape, hashlib.sha256(np.ascontiguousarray(value, "<f8")).digest()
        digest.update(repr(value).encode())
    return digest.hexdigest()


def survey_digest(survey: Survey) -> str:
    """Return a digest of all that a survey holds."""
    labels = survey.title, survey.effort_unit, survey.class_width, survey.messages
    design = survey.design.model_dump(exclude=unused_settings(survey.design))
    catch = survey.lengths, *survey.cpue_by_sex.values()
    return full_digest(labels, design, survey.hauls, survey.specimens, *catch)


def key_digest(key: Key | Spec) -> str:
    """Return a digest of a key's settings, and of any draws."""
    if isinstance(key, KeyAtMean):
        return full_digest(key_digest(key.fit), key.covariates)
    if isinstance(key, ALKFit):
        return full_digest(key_text(key.spec), key.ages, key)
    if isinstance(key, Spec | AreaKey | HaulKey):
        return key_text(key)
    import joblib

    return str(joblib.hash(key))


def key_text(key: Key | Spec) -> str:
    """Describe a key that is yet to be made for each survey."""
    if not isinstance(key, Spec):
        return repr(key) if isinstance(key, AreaKey | HaulKey) else "a fit"
    sea = Path(key.field.sea) if key.field and key.field.sea else None
    outline = sea.read_bytes() if sea and sea.is_file() else None
    return repr((key.model_dump_json(exclude=unused_settings(key)), outline))


def design_choices(design: Design) -> dict[str, object]:
    """Return the parts of a design that the years of a series should share."""
    apart = dict.fromkeys(["standard_species", "notes", "maturity"], True)
    settings = design.model_dump(exclude=unused_settings(design) | apart)
    return {
        # The fallback design lists the rectangles that were fished, which vary by year.
        "design": design.name if design.name == FALLBACK else settings,
        "maturity scale": design.maturity,
        "standard species": design.standard_species,
    }


def key_choices(key: Key | Spec, at_mean: tuple[str, ...]) -> dict[str, object]:
    """Return what the keys of a series should share. Each year may have a fit of its own."""
    choices: dict[str, object] = {"key": (key_text(key), at_mean)}
    fit, covariates = (key.fit, key.covariates) if isinstance(key, KeyAtMean) else (key, ())
    if isinstance(fit, ALKFit):
        choices["model of the key"] = key_text(fit.spec), covariates, fit.run.edited
    elif not isinstance(fit, Spec | AreaKey | HaulKey):
        choices["model of the key"] = type(fit).__qualname__
    return choices


def biology_choices(name: str, source: WeightSource, survey: Survey) -> dict[str, object]:
    """Return where a survey's weights or maturities come from. Each year may have its own fit."""
    if isinstance(source, tuple):
        return {name: tuple(map(float, source))}
    if source is None:
        return {name: "its own fish", f"model of {name}": "the default"}
    if source.definition.surveys != [period(survey.year, survey.quarter)]:
        return {name: full_digest(source)}
    terms = [term.name for term in source.definition.terms]
    return {name: "its own fish", f"model of {name}": (terms, source.definition.own_priors)}
