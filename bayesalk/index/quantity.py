"""What an index counts: numbers or weight, per which unit, and of which sex."""

from dataclasses import dataclass, replace

from bayesalk.biology.fits import Biology, WeightSource, check_sources
from bayesalk.biology.model import BiologyFit
from bayesalk.biology.sex import SEXES
from bayesalk.data.survey import LogEntry, Survey
from bayesalk.errors import InputError, counted, require_choice, require_number, warn
from bayesalk.index.valued import ValuedKey
from bayesalk.keys.base import SurveyKey

FACTORS = {"numbers": (), "biomass": ("weight",), "ssb": ("weight", "maturity")}
NOUNS = {"numbers": "fish", "biomass": "kg", "ssb": "kg of mature fish"}
KM2 = "km2"
MOSTLY_FILLED = 0.9


def unit_of(quantity: str, effort_unit: str) -> str:
    """Return an index's unit in words, such as ``kg per hour``."""
    return f"{NOUNS[quantity]} per {effort_unit}"


@dataclass(frozen=True)
class Quantity:
    """The arguments of `abundance_index` that say what is counted, checked."""

    name: str = "numbers"
    per: str | None = None
    by_sex: bool = False
    spread: str | float | None = None
    weight: WeightSource = None
    maturity: BiologyFit | None = None

    def __post_init__(self) -> None:
        require_choice("quantity", self.name, FACTORS)
        if self.per is not None:
            require_choice("per", self.per, [KM2])
        if not isinstance(self.by_sex, bool):
            raise InputError(f"by_sex is {self.by_sex!r}. Give True or False.")
        if self.spread is not None and self.per is None:
            raise InputError("A spread only applies per km2. Set per to 'km2', or leave it out.")
        if isinstance(self.spread, str):
            require_choice("spread", self.spread, ["wing", "door"])
        elif self.spread is not None:
            require_number("spread", self.spread, above=True)
        check_sources(self.weight, self.maturity)

    @property
    def sexes(self) -> tuple[str | None, ...]:
        """The sexes that have an index each, or None for both together."""
        return SEXES if self.by_sex else (None,)

    def rescaled(self, survey: Survey) -> Survey:
        """Return the survey with the area that each haul swept as its effort, if that is asked."""
        if self.per is None:
            return survey
        spread = self.spread or "wing"
        swept = survey.swept_area(spread)
        across = f"the {spread} spread" if isinstance(spread, str) else f"a spread of {spread:g} m"
        facts = [f"The swept area is the distance times {across}."] * bool(swept["spread"].count())
        for name in ("distance", "spread") if isinstance(spread, str) else ("distance",):
            if filled := int(swept[f"{name}_filled"].sum()):
                facts.append(
                    f"The {name} of {counted(filled, 'haul')} was missing or implausible, and is "
                    "filled in. The interval takes it as known."
                )
                if filled > MOSTLY_FILLED * len(swept):
                    warn(
                        f"{survey.title}: only {len(swept) - filled} of {len(swept)} hauls have a "
                        f"measured {name}, so the level of the density rests on those. Check them, "
                        "or use another spread."
                    )
        marks = swept[["distance_filled", "spread_filled"]]
        rescaled = survey.with_effort(swept["km2"], KM2).with_covariates(marks)
        entries = (LogEntry("", 0, fact, False, "", "") for fact in facts)
        return replace(rescaled, log=(*survey.log, *entries))

    def notes(self, survey: Survey, rescaled: Survey) -> list[str]:
        """Return what `rescaled` assumed, and how much of the catch was not sexed."""
        notes = [entry.sentence for entry in rescaled.log[len(survey.log) :]]
        if self.by_sex and (unsexed := survey.cpue_by_sex["U"].sum()):
            notes.append(
                f"{unsexed / survey.cpue.sum():.0%} of the catch was not sexed, and is divided by "
                "the sex ratio at length of the sampled fish."
            )
        return notes

    def biology(self, key: SurveyKey, seed: int) -> Biology:
        """Return the models for the survey that a key has been laid over."""
        return Biology(key.survey, key.ages, seed, self.weight, self.maturity)

    def valued(self, key: SurveyKey, biology: Biology) -> SurveyKey:
        """Return the key that gives this quantity, with the ages of one sex after the other's."""
        factors = FACTORS[self.name]
        if self.by_sex:
            return ValuedKey.by_sex(key, biology, factors)
        is_plain = not factors and key.sexed is None
        return key if is_plain else ValuedKey.of(key, biology, [(factors, None)])
