"""From the options of the key to the recipe for it."""

from typing import TYPE_CHECKING, Any

import bayesalk as ba
from bayesalk.cli import options as o
from bayesalk.errors import require_choice

if TYPE_CHECKING:
    from bayesalk.series.recipe import KeyRecipe


def key_recipe(
    key: str,
    ages: str | None,
    seed: int,
    *,
    model: str | None = None,
    method: str | None = None,
    fit: str | None = None,
    at_mean: list[str] | None = None,
    borrowing: Any = None,
    **of_haul: Any,
) -> "KeyRecipe":
    """Check the options, and refuse any that would have no effect."""
    from bayesalk.series.recipe import KeyRecipe

    require_choice("key", key, ["model", "area", "haul"])
    groups, with_key = o.parse_ages(ages), f"with the {key} key"
    if key != "haul":
        o.refuse_unused(with_key, **of_haul)
    if key != "model":
        o.refuse_unused(with_key, model=model, method=method, fit=fit, at_mean=at_mean)
        area = ba.AreaKey(borrowing)
        given = {name: value for name, value in of_haul.items() if value is not None}
        chosen = area if key == "area" else ba.HaulKey(fallback=area, **given)
        return KeyRecipe.of(chosen, None, groups, seed)
    o.refuse_unused(with_key, borrowing=borrowing)
    if fit is None:
        return KeyRecipe.of("model", model, groups, seed, method, at_mean or ())
    o.refuse_unused("with a saved fit", model=model, method=method)
    saved = ba.load_fit(fit)
    return KeyRecipe.of(saved.at_mean(*at_mean) if at_mean else saved, None, groups, seed)
