"""One PyMC model of all the parts, and the way back from an edit of it to each part."""

from collections.abc import Sequence

import pymc as pm
from pytensor.graph.traversal import ancestors

from bayesalk.catch.definition import Part
from bayesalk.errors import InputError


def joined(parts: Sequence[Part]) -> pm.Model:
    """Write the parts in one PyMC model."""
    coordinates = {name: labels for part in parts for name, labels in part.coordinates.items()}
    with pm.Model(coords=coordinates, check_bounds=False, model=None) as model:
        for part in parts:
            part.add_to_graph()
    return model


def separated(model: pm.Model, parts: Sequence[Part]) -> list[pm.Model]:
    """Return each part's share of a joined model. Refuse an edit that ties parts together."""
    if not isinstance(model, pm.Model):
        raise InputError(f"pymc_model is a {type(model).__name__}. Give a pymc.Model.")
    every = list(model.named_vars.values())
    # Variables belong together if one is computed from the other.
    group = {variable: {variable} for variable in every}
    for variable in every:
        linked = set().union(*(group[each] for each in ancestors([variable]) if each in group))
        group |= dict.fromkeys(linked, linked)
    known = [{part.observed_name, *part.parameters, *part.shapes} for part in parts]
    shares: list[set[object]] = [set() for _ in parts]
    for variable in every:
        names = {each.name for each in group[variable]}
        owners = [number for number, own in enumerate(known) if own & names]
        if len(owners) > 1:
            raise InputError(
                f"The edit ties {parts[owners[0]].name} to {parts[owners[1]].name}, which are "
                "fitted apart. Edit each by itself, or sample pymc_model with pymc.sample."
            )
        shares[owners[0] if owners else 0].add(variable)
    return [_holding(model, share) for share in shares]


def _holding(model: pm.Model, share: set[object]) -> pm.Model:
    """Return a model that lists some of another's variables."""
    own = pm.Model(coords=model.coords, check_bounds=False, model=None)
    for role in ("free_RVs", "observed_RVs", "deterministics", "potentials", "data_vars"):
        getattr(own, role).extend(each for each in getattr(model, role) if each in share)
    for name, variable in model.named_vars.items():
        if variable in share:
            own.add_named_variable(variable, model.named_vars_to_dims.get(name))
    for mapping in ("rvs_to_values", "rvs_to_transforms", "rvs_to_initial_values"):
        getattr(own, mapping).update(
            {k: v for k, v in getattr(model, mapping).items() if k in share}
        )
    own.values_to_rvs.update({value: rv for rv, value in own.rvs_to_values.items()})
    return own
