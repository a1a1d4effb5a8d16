"""What each plan would give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed, failures, from_reading
from bayesalk.effort import choice
from bayesalk.effort.hauls import PLACEMENTS
from bayesalk.effort.power_law import power_laws
from bayesalk.effort.scheme import AS_TAKEN, Scheme
from bayesalk.errors import InputError
from bayesalk.index.intervals import ratio
from bayesalk.index.result import IndexResult

NOTABLE_SHORTFALL, LARGE_SHORTFALL = 0.01, 0.2


@dataclass(frozen=True)
class PlanDraws:
    """One plan's `replicates` by (replicate, age), with its mean numbers of otoliths."""

    pilot: IndexResult
    hauls: int | None
    scheme: Scheme
    replicates: Floats
    otoliths: float
    asked: float

    @cached_property
    def index(self) -> Floats:
        """The pilot's index."""
        return np.asarray(self.pilot.summary()["index"])

    @property
    def influence(self) -> Floats:
        """Each replicate's part in the log of the sd, whose spread is the Monte Carlo error."""
        squares = np.square(self.replicates - self.replicates.mean(axis=0))
        return ratio(squares, 2 * squares.mean(axis=0)) / np.sqrt(len(squares))

    @property
    def sd(self) -> Floats:
        """The sd over the replicates, with rounding error taken as none."""
        sd = self.replicates.std(axis=0, ddof=1)
        return np.where(sd > 1e-12 * self.index, sd, 0)


@dataclass(frozen=True, eq=False, repr=False)
class EffortStudy(Displayed):
    """The precision of an index under several plans. Get one from `effort_study`.

    Attributes
    ----------
    key, bootstrap, placement : str
    fixed_hauls : bool
    seed : int
    schemes : tuple of Scheme
    pilots : tuple of IndexResult
        The index of each pilot survey, with the default bootstrap.
    draws : tuple
        The replicates of each pilot, number of hauls and scheme.
    notes : tuple of str
    earlier : tuple
        As `draws`, for the earlier years of a study that thins only the last. They are not in its
        tables, but `assessment_effort` needs them.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Subbey, S., Aanes, S. and Vølstad, J. H. (2012). Evaluating how precision in estimates of
    abundance indices by age from a fisheries-independent trawl survey affects the assessment of
    Northeast Arctic cod. ICES CM 2012/F.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> study = ba.effort_study(survey, "area", schemes=[5], hauls=[100, 200, 400], replicates=40)
    >>> advice = study.recommend(haul_cost=2000, otolith_cost=15, budget=500_000, ages=[2, 3])
    >>> int(advice.plan["hauls"])  # the most precise plan within the budget
    200
    """

    key: str
    bootstrap: str
    placement: str
    fixed_hauls: bool
    seed: int
    schemes: tuple[Scheme, ...]
    pilots: tuple[IndexResult, ...]
    draws: tuple[PlanDraws, ...]
    notes: tuple[str, ...] = ()
    earlier: tuple[PlanDraws, ...] = ()

    @property
    def title(self) -> str:
        """The first and the last pilot survey."""
        return " to ".join(dict.fromkeys(self.pilots[k].survey.title for k in (0, -1)))

    @property
    def failed_checks(self) -> dict[str, tuple[str, ...]]:
        """The checks that a pilot's key has failed, by the title of each pilot that has any."""
        return {p.survey.title: p.failed_checks for p in self.pilots if p.failed_checks}

    def _rows(self, plan: PlanDraws) -> pd.DataFrame:
        survey, scheme, sd = plan.pilot.survey, plan.scheme, plan.sd
        [taken] = [
            other
            for other in self.draws
            if (other.pilot, other.hauls, other.scheme) == (plan.pilot, plan.hauls, AS_TAKEN)
        ]
        mean, name = plan.replicates.mean(axis=0), "added_sd" if self.fixed_hauls else "se"
        columns = {
            "species": survey.species,
            "year": survey.year,
            "quarter": survey.quarter,
            "key": self.key,
            "hauls": plan.hauls or len(survey.cpue),
            "width_cm": scheme.width_cm,
            "per_group": scheme.per_group or np.nan,
            "otoliths": plan.otoliths,
            "age": plan.pilot.ages.labels,
            "mean": mean,
            name: sd,
            f"{name}_mc": sd * plan.influence.std(axis=0),
            "index": plan.index,
            "bias": mean - plan.index,
            "bias_mc": sd / np.sqrt(len(plan.replicates)),
        }
        if not self.fixed_hauls:
            change = ratio(sd, taken.sd, 1)
            columns |= {
                "rse": ratio(sd, plan.index),
                "se_ratio": change,
                "se_ratio_mc": change * (plan.influence - taken.influence).std(axis=0),
            }
        placement = "fixed" if self.fixed_hauls else self.placement
        labels = {"scheme": str(scheme), "per": scheme.per, "placement": placement}
        return pd.DataFrame({**columns, "otoliths_asked": plan.asked, **labels})

    def summary(self, as_taken: bool = False) -> pd.DataFrame:
        """Return a row per survey, plan and age.

        Parameters
        ----------
        as_taken : bool, default False
            Add rows for the sample as it was taken, in which ``per_group`` is NaN.

        Returns
        -------
        DataFrame
            ``species``, ``year``, ``quarter``, ``key`` and ``age``, and:

            - ``hauls``, ``placement``, ``width_cm``, ``per_group``, ``per``, ``scheme``: the plan.
            - ``otoliths``: the mean number used. ``otoliths_asked`` is the number that the scheme
              would take at sea, which is more where the pilot aged too few.
            - ``mean``, ``se``: of the index under the plan, in fish per unit of effort. With fixed
              hauls, ``added_sd`` takes the place of ``se``.
            - ``index``, ``bias``: the pilot's index, and the mean less that.
            - ``rse``, ``se_ratio``: the standard error over the index, and over the standard error
              of as many hauls with the otoliths as taken.
            - A name with ``_mc`` is the Monte Carlo error of that column.
        """
        plans = (plan for plan in self.draws if as_taken or plan.scheme in self.schemes)
        return pd.concat(map(self._rows, plans), ignore_index=True)

    def standard_errors(self) -> pd.DataFrame:
        """Return `summary` with the sample as taken, refusing a study with fixed hauls."""
        if self.fixed_hauls:
            raise InputError(
                "A study with fixed hauls measures only the noise that thinning adds, which is "
                "not the index's error. Run it without fixed hauls."
            )
        return self.summary(as_taken=True)

    def design_effects(self, old_age: int | None = None) -> pd.DataFrame:
        """Return each pilot's `IndexResult.design_effects`, under its species, year and quarter."""
        tables = {
            (pilot.survey.species, pilot.survey.year, pilot.survey.quarter): pilot.design_effects(
                old_age
            ).set_index("quantity")
            for pilot in self.pilots
        }
        return pd.concat(tables, names=["species", "year", "quarter"]).reset_index()

    def power_law(self, threshold: float = 1e-4) -> pd.DataFrame:
        """Fit ``rse = coefficient * hauls ** exponent`` (Subbey et al. 2012, equation 15).

        Parameters
        ----------
        threshold : float, default 0.0001
            The least fall in the relative standard error that one more haul is worth.

        Returns
        -------
        DataFrame
            A row per survey, ``scheme`` and ``age``, with ``enough_hauls``, beyond which a haul
            gains less than the threshold. That may lie outside the numbers that were tried.
        """
        by = ["species", "year", "quarter", "scheme", "age"]
        rows = self.standard_errors()
        return power_laws(rows if self.draws[0].hauls else rows[:0], by, threshold)

    def frontier(
        self, haul_cost: float, otolith_cost: float, ages: Sequence[int | str] | None = None
    ) -> pd.DataFrame:
        """Return each plan's cost and precision, cheapest first.

        Parameters
        ----------
        haul_cost, otolith_cost : float
            In any one currency. Every otolith that a scheme asks for is paid for.
        ages : list, optional
            The ages that matter, such as ``[2, 3, "6+"]``. By default, all.

        Returns
        -------
        DataFrame
            A row per plan, with its ``cost`` per survey, and the ``rse`` at its ``worst_age`` with
            the Monte Carlo error ``rse_mc``. Over several surveys, an age's rse is the root mean
            square. ``bias`` is the largest relative bias among the ages. A plan is ``efficient``
            if no cheaper one is as precise.
        """
        rows = self.standard_errors()
        if self.draws[0].hauls is None:
            rows["hauls"] = round(rows["hauls"].mean())
        return choice.frontier(rows, haul_cost, otolith_cost, ages)

    def recommend(
        self,
        haul_cost: float,
        otolith_cost: float,
        *,
        target_rse: float | None = None,
        budget: float | None = None,
        ages: Sequence[int | str] | None = None,
    ) -> choice.Recommendation:
        """Choose the cheapest plan that meets a target, or the most precise within a budget.

        Parameters
        ----------
        haul_cost, otolith_cost, ages
            As for `frontier`.
        target_rse : float, optional
            The largest relative standard error at any of the ages, such as 0.2 for 20%.
        budget : float, optional
            The most that one survey may cost. Give either this or the target.

        Returns
        -------
        Recommendation
            Among the plans of this study. If none will do, it holds the nearest, with a warning.
        """
        plans = self.frontier(haul_cost, otolith_cost, ages)
        caveats = [f"Its hauls are {PLACEMENTS[self.placement]}."]
        if self.bootstrap == "stratified" and self.placement == "rectangles":
            caveats.append("The papers' bootstrap makes every plan look too precise.")
        advice = choice.recommend(plans, target_rse, budget, caveats)
        return replace(advice, failed_checks=self.failed_checks, title=self.title)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        size, rows = len(self.draws[0].replicates), self.summary(as_taken=True)
        spread = "added_sd" if self.fixed_hauls else "se"
        if self.fixed_hauls:
            yield "Noise that thinning adds, in % of the index. It is not a standard error."
            yield f"{self.key} key, the pilot's own hauls, {size} replicates"
        else:
            yield "Relative standard error at age, in %"
            yield (
                f"{self.key} key, {self.bootstrap} bootstrap of {size} replicates, "
                f"hauls {PLACEMENTS[self.placement]}"
            )
        yield from failures(self.failed_checks)
        percent = 100 * rows[[spread, "bias"]].div(rows["index"].where(rows["index"] > 0), axis=0)
        tables: dict[str, list[dict[str, object]]] = {}
        start = 0
        for plan in self.draws:
            own = percent[start : start + plan.pilot.ages.size]
            hauls, start = rows["hauls"][start], start + plan.pilot.ages.size
            tables.setdefault(plan.pilot.survey.title, []).append(
                {
                    "hauls": hauls,
                    "scheme": str(plan.scheme),
                    "otoliths": round(plan.otoliths),
                    **dict(
                        zip(plan.pilot.ages.labels, own[spread].map("{:.1f}".format), strict=True)
                    ),
                    "largest bias": f"{max(own['bias'].dropna(), key=abs, default=0):+.1f}",
                }
            )
        for title, table in tables.items():
            yield from (title, pd.DataFrame(table))
        error = f"Monte Carlo error: about {(rows[f'{spread}_mc'] / rows[spread]).median():.1%}"
        if self.fixed_hauls or self.schemes == (AS_TAKEN,):
            yield f"{error} of each value."
        else:
            paired = rows.loc[rows["scheme"] != str(AS_TAKEN), "se_ratio_mc"].median()
            yield f"{error} of each value, and {paired:.1%} of its ratio to the sample as taken."
        yield from self.notes
        of_reading = (message for pilot in self.pilots for message in pilot.survey.warnings)
        yield from map(from_reading, dict.fromkeys(of_reading))


def pilot_notes(draws: Sequence[PlanDraws]) -> tuple[list[str], list[str]]:
    """Say what the pilots cannot tell, as notes and as cautions that are also warned of."""
    notes, cautions = list[str](), list[str]()
    for pilot in dict.fromkeys(plan.pilot for plan in draws):
        title, plans = pilot.survey.title, [plan for plan in draws if plan.pilot is pilot]
        short = {str(p.scheme): 1 - p.otoliths / p.asked for p in plans if p.asked}
        if short := {name: share for name, share in short.items() if share > NOTABLE_SHORTFALL}:
            listed = ", ".join(f"{share:.0%} for {name}" for name, share in short.items())
            (cautions if max(short.values()) > LARGE_SHORTFALL else notes).append(
                f"{title}: some plans ask for otoliths that were not read, and resampling cannot "
                f"supply them ({listed}). At sea those plans would read more, and be a little "
                "more precise."
            )
        if absent := np.array(pilot.ages.labels)[plans[0].index == 0].tolist():
            cautions.append(
                f"{title}: nothing was caught at age {', '.join(absent)}, so the pilot tells "
                "nothing of the precision there."
            )
    return notes, cautions
