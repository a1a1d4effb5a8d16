"""Write the stored files that are missing. From ``tests``, run ``python -m formats.make``."""

import json
from contextlib import chdir
from functools import partial

from catches import SMALL
from formats.readers import EXPECTED, FILES, STORED
from released import contents
from released.record import INPUTS, plain
from years import SMALL_COHORT

import bayesalk as ba

FEW = {"draws": 10, "progress": False}


def surveys():
    return [contents.survey_of(year) for year in contents.YEARS[-3:]]


def shared_key(path):
    ba.ALKModel(surveys(), SMALL_COHORT, (1, 3)).fit(**FEW).save(path)


def key(path):
    spec = ba.load_spec("country").replace(field={"basis_functions": 8})
    ba.ALKModel(contents.survey_of(contents.FITTED), spec).fit(**FEW).save(path)


def stock(path):
    with chdir(INPUTS):
        ba.StockModel(ba.read_stock("stock")).fit(**FEW).save(path)


def catch(path):
    model = ba.CatchModel(surveys()[1:], SMALL, key="area", ages=(1, 3), response="age2", workers=1)
    model.fit(**FEW).save(path)


def series(path):
    listed = ba.simulate_surveys(2, ba.Scenario(hauls=40), design=contents.DESIGN).surveys
    options = {"quantity": "biomass", "per": "km2", "by_sex": True, "replicates": 40}
    ba.index_series(listed, spec=SMALL_COHORT, ages=(1, 3), keep=path, **options)


def biology(model, path):
    survey = ba.simulate_survey(ba.Scenario(hauls=40), design=contents.DESIGN).survey
    model(survey, (1, 3)).fit(**FEW).save(path)


def key_on_a_mesh(path):
    import pymc as pm

    formula = "age ~ s(length) + field() + (1 | haul)"
    priors = {"haul_sd": pm.Gamma.dist(2, 4), "field_sd": ba.lgm.Exponential(mean=0.5)}
    model = ba.ALKModel(surveys()[-1], ages=(1, 3), formula=formula, mesh=25, priors=priors)
    model.fit(**FEW).save(path)


def key_on_the_sea(path):
    spec = ba.load_spec("spde").replace(field={"basis_functions": 8, "mesh_km": 80})
    ba.ALKModel(surveys()[-1], spec, (1, 3)).fit(**FEW).save(path)


def catch_on_a_mesh(path):
    formula = "0 + C(year) + s(log(depth)) + field() + field(year, process='ar1')"
    options = {"key": "area", "ages": (1, 3), "response": "age2", "workers": 1}
    model = ba.CatchModel(surveys(), formula=formula, mesh=25, anisotropy=True, **options)
    model.fit(**FEW).save(path)


WRITERS = {
    "key-2.nc": key,
    "shared-key-2.nc": shared_key,
    "stock-2.nc": stock,
    "catch-2.nc": catch,
    "weight-2.nc": partial(biology, ba.WeightModel),
    "maturity-2.nc": partial(biology, ba.MaturityModel),
    "series-3": series,
    "key-3.nc": key_on_a_mesh,
    "sea-key-3.nc": key_on_the_sea,
    "shared-key-3.nc": shared_key,
    "stock-3.nc": stock,
    "catch-3.nc": catch_on_a_mesh,
    "maturity-3.nc": partial(biology, ba.MaturityModel),
    "series-4": series,
}

if __name__ == "__main__":
    for name, read in FILES.items():
        if not (path := STORED / name).exists():
            WRITERS[name](path)
            pairs = plain(read(path)).items()
            lines = ",\n".join(f"{json.dumps(part)}: {json.dumps(each)}" for part, each in pairs)
            (EXPECTED / f"{path.stem}.json").write_text(f"{{\n{lines}\n}}\n")
