"""What the key adds to a PyMC model: its index, and its likelihood for a model of one's own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.data.weights import design_weights
from bayesalk.errors import InputError
from bayesalk.keys.model.definition import KeyDefinition
from bayesalk.keys.model.key import catch_rows
from bayesalk.keys.model.links import ContinuationRatio


def add_index(definition: KeyDefinition, survey: Survey) -> None:
    """Add ``index``, the design-weighted catch per unit effort at age, to the current model.

    The effect of a haul with no aged fish is averaged over. There is no index where the hauls alone
    do not give the key, as when it reads the sex, or where `abundance_index` would refuse it.
    """
    import pymc as pm

    from bayesalk.lgm.graph_terms import averaged_arrays

    haul, length = np.nonzero(survey.cpue)
    if not len(haul):
        return
    try:
        rows = catch_rows(survey, definition.spec, definition.covariates)
        weight = design_weights(survey, survey.hauls)["weight"]
        arrays, source, share = averaged_arrays(definition.terms, definition.coefficient_sets, rows)
    except InputError:
        return
    numbers = weight[haul] * survey.cpue[haul, length]
    eta = definition.predictor_in_graph(arrays)
    key = definition.link.key_in_graph(eta, rows["length"].to_numpy(float)[source])
    pm.Deterministic("index", pm.math.dot(numbers[source] * share, key), dims="age")


def continuation_ratio(
    name: str,
    logits: Any,
    ages: tuple[int, int],
    observed: ArrayLike | None = None,
    dims: Any = None,
) -> Any:
    """Add the likelihood of ages under a continuation ratio to the current PyMC model.

    It is the key's own, equation 1 of Berg and Kristensen (2012, Fisheries Research 129, 119-126).

    Parameters
    ----------
    name : str
        The name of the variable, whose values are positions among the age groups, counted from 0.
        The probabilities by (fish, age) are the deterministic with ``_key`` after that name.
    logits : tensor, shape (fish, age groups - 1)
        The logit of ``P(age = a | age >= a)``, for each age below the plus group.
    ages : (int, int)
        The youngest age and the plus group. Ages outside fold into the end groups.
    observed : array, optional
        Each fish's age in years.
    dims : (str, str), optional
        The model's dimensions of the fish and of the age groups.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import numpy as np
    >>> import pymc as pm
    >>> import bayesalk as ba
    >>> length, age = np.array([15.0, 22, 31, 48]), [1, 1, 2, 5]
    >>> with pm.Model() as model:
    ...     border = pm.Normal("border", [25, 40], 5)
    ...     _ = ba.continuation_ratio("age", (border - length[:, None]) / 3, (1, 3), age)
    >>> list(model.named_vars)
    ['border', 'age_key', 'age']
    """
    import pymc as pm
    import pytensor.tensor as pt

    groups, logits = Ages.of(ages), pt.as_tensor(logits)
    if logits.ndim != 2 or logits.type.shape[1] not in (None, groups.size - 1):
        raise InputError(
            f"logits has the shape {logits.type.shape}. Give a row for each fish, and a column for "
            f"each of the {groups.size - 1} ages below the plus group of {groups}."
        )
    if observed is not None:
        years = np.asarray(observed, float)
        if not (is_good := np.isfinite(years) & (years >= 0) & (np.floor(years) == years)).all():
            raise InputError(f"observed holds {years[~is_good][0]:g}. Give whole ages in years.")
        observed = groups.group(years.astype(int))
    logits = pt.specify_shape(logits, (None, groups.size - 1))
    key = ContinuationRatio(groups).key_in_graph(logits.T, None)
    key = pm.Deterministic(f"{name}_key", key, dims=dims)
    return pm.Categorical(name, p=key, observed=observed, dims=dims and dims[0])
