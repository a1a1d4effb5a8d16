"""Results as plain data, and how today's are held against the release's."""

import json
import math
import warnings
from collections.abc import Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesalk as ba

HERE = Path(__file__).parent
INPUTS, STORED, EXPECTED = HERE / "inputs", HERE / "stored", HERE / "expected"


class Near(NamedTuple):
    """Numbers that rest on random draws, or on an optimiser, and how far each may move."""

    values: object
    within: object


class Names(tuple):
    """Names that must all stay, in any order and among any others."""


def plain(value):
    """Turn a result into what JSON holds."""
    if isinstance(value, Near):
        within = np.broadcast_to(value.within, np.shape(value.values))
        return {"~near": plain(np.asarray(value.values)), "~within": plain(within)}
    if isinstance(value, Names):
        return {"~names": sorted(map(str, value))}
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, Mapping | pd.Series):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float):
        return None if math.isnan(value) else float(f"{value:.10g}")
    return None if value is pd.NA else value


def expected(name):
    return json.loads((EXPECTED / f"{name}.json").read_text())


def differences(then, now, place=""):
    """List what `now` has lost or changed of `then`. Further keys and names are no difference."""
    if isinstance(then, dict) and isinstance(now, dict):
        if "~names" in then:
            return [f"{place}: {n} is gone" for n in then["~names"] if n not in now["~names"]]
        if "~near" in then:
            old, new = np.array(then["~near"], float), np.array(now["~near"], float)
            is_near = old.shape == new.shape and (abs(new - old) <= then["~within"]).all()
            return [] if is_near else [f"{place}: {new} is not within {then['~within']} of {old}"]
        found = [f"{place}/{key} is gone" for key in then if key not in now]
        pairs = [(then[key], now[key], f"{place}/{key}") for key in then if key in now]
        return found + [line for pair in pairs for line in differences(*pair)]
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        pairs = enumerate(zip(then, now, strict=True))
        return [line for k, pair in pairs for line in differences(*pair, f"{place}[{k}]")][:3]
    if isinstance(then, int | float) and isinstance(now, int | float):
        is_same = math.isclose(then, now, rel_tol=1e-6, abs_tol=1e-10)
    else:
        is_same = then == now
    return [] if is_same else [f"{place}: was {then!r:.200}, and is {now!r:.200}"]


@contextmanager
def failed_checks_expected(*fits):
    """Expect warnings that repeat a failed check of these fits. Any other stays an error.

    The stored fits have too few draws to pass every check, and which they fail is not pinned.
    """
    failed = [finding.message for fit in fits for finding in fit.check().failed]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ba.BayesalkWarning)
        yield
    for each in caught:
        if not any(message in str(each.message) for message in failed):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
