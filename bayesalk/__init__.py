"""Indices of abundance at age from trawl surveys, with a spatial Bayesian age-length key."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesalk.compat.paths import MovedModules

if TYPE_CHECKING:
    from bayesalk import lgm as lgm
    from bayesalk import plots as plots
    from bayesalk.assessment.experiment import assessment_effort
    from bayesalk.assessment.export import write_maturity, write_weights
    from bayesalk.assessment.fit import StockFit
    from bayesalk.assessment.fleet import Fleet, read_fleets, write_fleets
    from bayesalk.assessment.formats import write_index
    from bayesalk.assessment.model import StockModel
    from bayesalk.assessment.simulate import simulate_stock
    from bayesalk.assessment.stock import Stock, read_stock
    from bayesalk.biology.maturity import MaturityModel
    from bayesalk.biology.weight import WeightModel
    from bayesalk.catch.families import CatchFamily
    from bayesalk.catch.fit import CatchFit
    from bayesalk.catch.index import CatchIndex
    from bayesalk.catch.model import CatchModel
    from bayesalk.catch.spec import load_catch_spec
    from bayesalk.data.design import Design, load_design
    from bayesalk.data.survey import Survey
    from bayesalk.effort.allocation import allocate
    from bayesalk.effort.change_study import change_study
    from bayesalk.effort.result import EffortStudy
    from bayesalk.effort.scheme import Scheme
    from bayesalk.effort.study import effort_study
    from bayesalk.errors import BayesalkWarning, InputError
    from bayesalk.index.abundance import abundance_index
    from bayesalk.index.base import Index
    from bayesalk.index.result import IndexParts, IndexResult
    from bayesalk.io import read_survey, read_surveys
    from bayesalk.io.check import check_files
    from bayesalk.io.download import download
    from bayesalk.io.limits import Limits
    from bayesalk.keys.area import AreaKey
    from bayesalk.keys.haul import HaulKey
    from bayesalk.keys.model.ageing_error import estimate_misreading
    from bayesalk.keys.model.fit import ALKFit
    from bayesalk.keys.model.graph import continuation_ratio
    from bayesalk.keys.model.model import ALKModel
    from bayesalk.keys.model.spec import Spec, load_spec
    from bayesalk.lgm.terms.spde import spde_field
    from bayesalk.loading import load_fit
    from bayesalk.report import write_catch_report, write_report
    from bayesalk.series.batch import index_series
    from bayesalk.series.catch_at_age import catch_at_age
    from bayesalk.series.lengths import length_index
    from bayesalk.series.result import IndexSeries, load_series
    from bayesalk.series.retrospective import key_retrospective
    from bayesalk.simulate import Scenario, Sea, simulate_survey
    from bayesalk.simulate.series import simulate_series
    from bayesalk.simulate.years import simulate_surveys
    from bayesalk.spatial.mesh import Mesh
    from bayesalk.validation.comparison import Comparison, compare
    from bayesalk.validation.cross_validation import rank_keys
    from bayesalk.validation.prior_sensitivity import prior_sensitivity
    from bayesalk.validation.revision import compare_indices
    from bayesalk.validation.rivals import compare_models

__all__ = [
    "ALKFit",
    "ALKModel",
    "AreaKey",
    "BayesalkWarning",
    "CatchFamily",
    "CatchFit",
    "CatchIndex",
    "CatchModel",
    "Comparison",
    "Design",
    "EffortStudy",
    "Fleet",
    "HaulKey",
    "Index",
    "IndexParts",
    "IndexResult",
    "IndexSeries",
    "InputError",
    "Limits",
    "MaturityModel",
    "Mesh",
    "Scenario",
    "Scheme",
    "Sea",
    "Spec",
    "Stock",
    "StockFit",
    "StockModel",
    "Survey",
    "WeightModel",
    "abundance_index",
    "allocate",
    "assessment_effort",
    "catch_at_age",
    "change_study",
    "check_files",
    "compare",
    "compare_indices",
    "compare_models",
    "continuation_ratio",
    "download",
    "effort_study",
    "estimate_misreading",
    "index_series",
    "key_retrospective",
    "length_index",
    "load_catch_spec",
    "load_design",
    "load_fit",
    "load_series",
    "load_spec",
    "prior_sensitivity",
    "rank_keys",
    "read_fleets",
    "read_stock",
    "read_survey",
    "read_surveys",
    "simulate_series",
    "simulate_stock",
    "simulate_survey",
    "simulate_surveys",
    "spde_field",
    "write_catch_report",
    "write_fleets",
    "write_index",
    "write_maturity",
    "write_report",
    "write_weights",
]

# Each name is imported on first use, so that the command line starts without pandas or PyMC.
_MODULES = {
    "assessment.experiment": ("assessment_effort",),
    "assessment.export": ("write_maturity", "write_weights"),
    "assessment.fit": ("StockFit",),
    "assessment.fleet": ("Fleet", "read_fleets", "write_fleets"),
    "assessment.formats": ("write_index",),
    "assessment.model": ("StockModel",),
    "assessment.simulate": ("simulate_stock",),
    "assessment.stock": ("Stock", "read_stock"),
    "catch.families": ("CatchFamily",),
    "catch.fit": ("CatchFit",),
    "catch.index": ("CatchIndex",),
    "catch.model": ("CatchModel",),
    "catch.spec": ("load_catch_spec",),
    "simulate.series": ("simulate_series",),
    "simulate.years": ("simulate_surveys",),
    "spatial.mesh": ("Mesh",),
    "validation.comparison": ("Comparison", "compare"),
    "validation.prior_sensitivity": ("prior_sensitivity",),
    "validation.rivals": ("compare_models",),
    "data.design": ("Design", "load_design"),
    "effort.allocation": ("allocate",),
    "effort.change_study": ("change_study",),
    "effort.result": ("EffortStudy",),
    "effort.scheme": ("Scheme",),
    "effort.study": ("effort_study",),
    "errors": ("BayesalkWarning", "InputError"),
    "index.abundance": ("abundance_index",),
    "biology.maturity": ("MaturityModel",),
    "biology.weight": ("WeightModel",),
    "index.base": ("Index",),
    "index.result": ("IndexParts", "IndexResult"),
    "io": ("read_survey", "read_surveys"),
    "io.check": ("check_files",),
    "io.download": ("download",),
    "io.limits": ("Limits",),
    "keys.area": ("AreaKey",),
    "keys.haul": ("HaulKey",),
    "keys.model.fit": ("ALKFit",),
    "lgm.terms.spde": ("spde_field",),
    "loading": ("load_fit",),
    "keys.model.ageing_error": ("estimate_misreading",),
    "keys.model.graph": ("continuation_ratio",),
    "keys.model.model": ("ALKModel",),
    "keys.model.spec": ("Spec", "load_spec"),
    "report": ("write_catch_report", "write_report"),
    "validation.cross_validation": ("rank_keys",),
    "validation.revision": ("compare_indices",),
    "series.batch": ("index_series",),
    "series.catch_at_age": ("catch_at_age",),
    "series.lengths": ("length_index",),
    "series.result": ("IndexSeries", "load_series"),
    "series.retrospective": ("key_retrospective",),
    "simulate": ("Scenario", "Sea", "simulate_survey"),
    "data.survey": ("Survey",),
}

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name in ("lgm", "plots"):
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "lgm", "plots", "__version__"]
