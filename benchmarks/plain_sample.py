"""A plain pm.sample() of the default key of cod in 2016 Q1, beside Laplace."""

import time

import arviz as az
import pandas as pd
import pymc as pm
from common import parser

import bayesalk as ba
from bayesalk.index.weights import HaulWeights

if __name__ == "__main__":
    survey = ba.read_survey(parser(__doc__).parse_args().files[0], "cod", 2016, 1)
    model = ba.ALKModel(survey)
    started, cpu = time.perf_counter(), time.process_time()
    trace = pm.sample(model=model.pymc_model, random_seed=0, progressbar=False)
    print(f"{time.perf_counter() - started:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
    posterior = trace["posterior"]
    print(dict(posterior.sizes), f"{posterior.nbytes / 1e6:.0f} MB")
    print(f"Divergences: {float(trace['sample_stats']['diverging'].mean()):.2%}")
    names = [name for name in posterior if name != "key"]
    print({name: round(float(v.max()), 4) for name, v in az.rhat(trace, var_names=names).items()})
    own = model.fit_from(trace)
    print(own.check())
    weight = HaulWeights.of(survey).weight
    exact, near = (weight @ fit.apply(survey).draws for fit in (own, model.fit()))
    in_graph = posterior["index"].mean(["chain", "draw"]).to_numpy()
    columns = {
        "index": exact.mean(0),
        "Laplace less it, in sds": (near.mean(0) - exact.mean(0)) / exact.std(0),
        "ratio of sds": near.std(0) / exact.std(0),
        "the graph's less it, in sds": (in_graph - exact.mean(0)) / exact.std(0),
    }
    print(pd.DataFrame(columns, model.ages.labels).round(3))
