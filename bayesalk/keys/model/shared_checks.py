"""The checks that a key over several surveys needs."""

import re
from collections.abc import Iterator, Mapping

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, check
from bayesalk.errors import counted
from bayesalk.keys.model.checks import check_key
from bayesalk.keys.model.shared import SharedDefinition

FEW_YEARS = 3


def check_shared(definition: SharedDefinition, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Run the checks of any key, and check that the variation between years can be learned."""
    for each in check_key(definition, draws):
        if each.check == "range" and "cohort_field" in each.message:
            # Its basis is coarse by design, since the yearly field takes the finer detail.
            if definition.spec.years and definition.spec.years.field:
                continue
            each = each._replace(message=each.message.replace("cohort_field.b", "cohorts.field.b"))
        # A remedy names the setting, which for these terms is not named as the term is.
        message = re.sub(r"(year|quarter)_field\.basis", "years.field.basis", each.message)
        yield each._replace(message=re.sub(r"\w+_field\.margin", "field.margin", message))
    years = definition.sample.fish["year"].nunique()
    yield check(
        "years",
        years >= FEW_YEARS,
        f"The ages come from {counted(years, 'year')}.",
        "That is too few to learn how years differ, so the key of a survey with few otoliths "
        "rests on the prior. Add years, or fit 'spatial' to each survey.",
    )
