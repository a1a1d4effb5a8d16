"""The index under other sampling plans."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.parallel import Cluster
from bayesalk.data.survey import Survey
from bayesalk.effort.hauls import FEWEST_PER_AREA, PLACEMENTS, HaulPlan
from bayesalk.effort.pilots import OwnKey, Pilot, SharedKey
from bayesalk.effort.result import EffortStudy, PlanDraws, pilot_notes
from bayesalk.effort.scheme import AS_TAKEN, Scheme
from bayesalk.effort.thinning import Queue, Thinning
from bayesalk.errors import MOST_DRAWS, InputError, counted, require_choice, require_count, warn
from bayesalk.index.abundance import abundance_index
from bayesalk.index.bootstrap import BOOTSTRAPS, chunks
from bayesalk.index.intervals import REPLICATES_NEEDED
from bayesalk.index.resample_hauls import DrawnHauls
from bayesalk.index.resample_otoliths import with_their_haul
from bayesalk.index.result import IndexResult
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import Key, SurveyKey
from bayesalk.keys.model.key import KeyRefitter
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.keys.model.shared_key import SurveySharedKey
from bayesalk.keys.model.spec import Spec
from bayesalk.keys.otoliths import Otoliths
from bayesalk.series.recipe import KeyRecipe, as_surveys

MOST_PLANS = 1000
MOST_HAULS = 20
"""A plan may have this many times the pilot's hauls. Beyond that it only repeats them."""

SHARED_NOTE = (
    "The key is shared by the years. The standard errors include the error of what they lend each "
    "other, if a year is no more unusual than the pilots were. A year's errors are not independent "
    "of its neighbours'."
)

SchemeLike = Scheme | float | Mapping[float, float]


def effort_study(
    surveys: Survey | Sequence[Survey],
    key: Key | str = "model",
    *,
    schemes: Iterable[SchemeLike] = (1, 2, 3, 4, 5),
    hauls: Iterable[int] | None = None,
    placement: str | None = None,
    fixed_hauls: bool = False,
    spec: str | PathLike[str] | Spec | None = None,
    ages: tuple[int, int] | None = None,
    bootstrap: str = "rescaled",
    replicates: int = 500,
    seed: int = 0,
    scheduler: Any = None,
    workers: int | None = None,
    thin: str = "all",
) -> EffortStudy:
    """Predict the index's precision with other numbers of otoliths and hauls.

    Hauls are drawn from a pilot survey, their otoliths are thinned by each scheme, and the key is
    built or fitted anew (Jourdain et al. 2020, Figures 4 to 6). All plans share their random
    numbers, so the differences between them are more precise than their levels.

    Parameters
    ----------
    surveys : Survey or list of Survey
        The pilots.
    key : "model", "area", "haul", or a key, default "model"
        A model's coefficients are refitted on each replicate, at the pilot's hyperparameters. A fit
        that includes fish from outside the index's hauls is first made again without them. A key
        that several years share, as a fit or as ``spec="cohort"``, is refitted to all of them
        together. Those of its surveys that are not among the pilots stay as they were sampled.
    schemes : list of Scheme or float, default (1, 2, 3, 4, 5)
        A number stands for one otolith per haul and group of that width in cm. The sample as it
        was taken is always done too.
    hauls : list of int, optional
        Numbers of hauls, shared among the areas as the pilot's were, each crossed with every
        scheme. By default, the pilot's own.
    placement : {"rectangles", "areas"}, optional
        Spread the hauls evenly over an area's rectangles, or place them at random within the
        area, which is less precise. The first is the default, but the papers' bootstrap with
        `hauls` uses the second.
    fixed_hauls : bool, default False
        Keep the pilot's hauls and only thin its otoliths. That measures the noise which thinning
        adds, and not a standard error.
    spec, ages : optional
        As for `ALKModel`.
    bootstrap : {"rescaled", "stratified"}, default "rescaled"
        The second is the papers', whose standard errors are too small by rectangle. Fixed hauls
        use neither.
    replicates : int, default 500
    seed : int, default 0
    scheduler, workers : optional
        As for `index_series`.
    thin : {"all", "last"}, default "all"
        Apply the plans to every year, or to the last alone while the earlier ones stay as they
        were sampled. With a shared key, the second tells how many otoliths next year needs.

    Returns
    -------
    EffortStudy

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> study = ba.effort_study(survey, "area", schemes=[5], hauls=[100, 400], replicates=50)
    >>> int(study.summary().groupby("hauls")["se"].mean().idxmin())
    400
    """
    options = EffortOptions.of(
        schemes, hauls, placement, fixed_hauls, bootstrap, replicates, seed, thin
    )
    recipe, cluster = KeyRecipe.of(key, spec, ages, seed), Cluster(scheduler, workers)
    return options.run(as_surveys(surveys), recipe, cluster)


_Group = OwnKey | SharedKey


class _Drawn(NamedTuple):
    """A pilot's hauls in some replicates, and the turns in which their fish are taken."""

    pilot: Pilot
    hauls: DrawnHauls
    queue: Queue | None
    for_ages: np.random.Generator

    def otoliths(self, scheme: Scheme) -> tuple[Floats, Floats]:
        """Return those that a scheme reads by (cell, age, replicate), and how many it asks for."""
        pilot, size = self.pilot, len(self.hauls.copies)
        scheme = scheme if pilot.is_planned else AS_TAKEN
        if not (pilot.thinning and self.queue and scheme.reads(pilot.years_before)):
            cells = np.count_nonzero(pilot.key.otoliths.haul >= 0)
            return np.zeros((cells, pilot.key.ages.size, size)), np.zeros(size)
        counts = pilot.thinning.counts(self.queue, scheme, deepcopy(self.for_ages))
        return counts, pilot.thinning.asked(self.hauls.copies, scheme)


@dataclass(frozen=True)
class EffortOptions:
    """The checked arguments of `effort_study`."""

    schemes: tuple[Scheme, ...]
    hauls: tuple[int | None, ...]
    placement: str
    fixed_hauls: bool
    bootstrap: str
    replicates: int
    seed: int
    thin: str = "all"

    @classmethod
    def of(
        cls,
        schemes: Iterable[SchemeLike],
        hauls: Iterable[int] | None,
        placement: str | None,
        fixed_hauls: bool,
        bootstrap: str,
        replicates: int,
        seed: int,
        thin: str = "all",
    ) -> "EffortOptions":
        """Refuse bad arguments, before anything is read or fitted."""
        require_choice("bootstrap", bootstrap, BOOTSTRAPS)
        if bootstrap not in ("rescaled", "stratified"):
            raise InputError(
                f"The {bootstrap} bootstrap does not draw otoliths within a haul, so it cannot "
                "thin them. Use rescaled, or stratified for the papers' procedure."
            )
        require_count("replicates", replicates, REPLICATES_NEEDED, MOST_DRAWS)
        require_count("seed", seed, 0)
        require_choice("thin", thin, ["all", "last"])
        numbers = [] if hauls is None else _listed(hauls)
        for number in numbers:
            require_count("hauls", number, FEWEST_PER_AREA)
        if fixed_hauls and (numbers or placement):
            raise InputError("With fixed hauls, the hauls are the pilot's. Leave out the others.")
        default = "areas" if bootstrap == "stratified" and numbers else "rectangles"
        require_choice("placement", placement or default, PLACEMENTS)
        chosen = [each if isinstance(each, Scheme) else Scheme(each) for each in _listed(schemes)]
        plans = max(len(chosen), 1) * max(len(numbers), 1)
        require_count("The number of plans", plans, 1, MOST_PLANS)
        return cls(
            tuple(dict.fromkeys(chosen)) or (AS_TAKEN,),
            tuple(dict.fromkeys(map(int, numbers))) or (None,),
            placement or default,
            fixed_hauls,
            bootstrap,
            replicates,
            seed,
            thin,
        )

    @property
    def _with_reference(self) -> list[Scheme]:
        return list(dict.fromkeys([AS_TAKEN, *self.schemes]))

    def run(self, surveys: list[Survey], recipe: KeyRecipe, cluster: Cluster) -> EffortStudy:
        """Draw every plan's replicates."""
        last = max(survey.year for survey in surveys)
        for survey in surveys:
            self._require_room(survey, self._is_planned(survey, last))
        prepare = self._with_shared_key if recipe.is_shared else self._with_own_keys
        groups, results = zip(*prepare(surveys, recipe, cluster, last), strict=True)
        draws, earlier = self._draws(groups, results, cluster)
        key = groups[0].pilots[0].key
        study = EffortStudy(
            f"shared {key.name}" if recipe.is_shared else key.name,
            self.bootstrap, self.placement, self.fixed_hauls, self.seed, self.schemes,
            tuple(dict.fromkeys(plan.pilot for plan in draws)), tuple(draws),
            earlier=tuple(earlier),
        )  # fmt: skip
        notes = [
            f"{survey.title}: the plans leave out {counted(lost, 'aged fish')} from hauls that are "
            "not in the index."
            for survey in surveys
            if (lost := len(survey.fish) - int(survey.fish["haul"].isin(survey.hauls.index).sum()))
        ]
        if earlier:
            notes.append(f"The plans apply to {last}. The earlier years stay as they were sampled.")
        if recipe.is_shared and not self.fixed_hauls:
            notes.append(SHARED_NOTE)
        of_pilots, cautions = pilot_notes(draws)
        for caution in cautions:
            warn(caution)
        return replace(study, notes=(*notes, *of_pilots, *cautions))

    def _is_planned(self, survey: Survey, last: int) -> bool:
        return self.thin == "all" or survey.year == last

    def _draws(
        self, groups: Sequence[_Group], results: Sequence[list[IndexResult]], cluster: Cluster
    ) -> tuple[list[PlanDraws], list[PlanDraws]]:
        """Return the draws of the pilots that the plans apply to, and those of the others."""
        # Each survey has streams of its own, which all of its plans share.
        tasks = [
            (group, hauls, *chunk)
            for group in groups
            for hauls in self.hauls
            for chunk in chunks(
                self.replicates, np.random.default_rng(_entropy(group.pilots[-1], self.seed))
            )
        ]
        slow = groups[0].pilots[0].key.is_slow or len(tasks) * len(self._with_reference) > 200
        done = iter(cluster.map(self._chunk, tasks, slow, "Plans"))
        each = len(tasks) // len(groups) // len(self.hauls)
        draws: dict[bool, list[PlanDraws]] = {True: [], False: []}
        for group, own in zip(groups, results, strict=True):
            by_hauls = {hauls: [next(done) for _ in range(each)] for hauls in self.hauls}
            for number, (pilot, result) in enumerate(zip(group.pilots, own, strict=True)):
                for hauls, pieces in by_hauls.items():
                    of_pilot = zip(*(piece[number] for piece in pieces), strict=True)
                    parts = (np.concatenate(part, axis=1) for part in of_pilot)
                    draws[pilot.is_planned] += [
                        PlanDraws(result, hauls, scheme, index, read.mean(), asked.mean())
                        for scheme, index, read, asked in zip(
                            self._with_reference, *parts, strict=True
                        )
                    ]
        return draws[True], draws[False]

    def _require_room(self, survey: Survey, is_planned: bool) -> None:
        fished, areas = len(survey.cpue), survey.hauls["stratum"].nunique()
        if fished < 2:
            raise InputError(f"{survey.title} has one haul, which cannot be a pilot. Use another.")
        for number in filter(None, self.hauls if is_planned else ()):
            if not FEWEST_PER_AREA * areas <= number <= MOST_HAULS * fished:
                raise InputError(
                    f"hauls is {number}, but {survey.title} has {counted(areas, 'area')} and "
                    f"{fished} hauls. Give from {FEWEST_PER_AREA * areas}, which is two per area, "
                    f"to {MOST_HAULS * fished}."
                )

    def _with_own_keys(
        self, surveys: list[Survey], recipe: KeyRecipe, cluster: Cluster, last: int
    ) -> list[tuple[_Group, list[IndexResult]]]:
        if skipping := [scheme for scheme in self.schemes if scheme.every > 1]:
            raise InputError(
                f"The scheme '{skipping[0]}' leaves years without ages, which only a key that the "
                "years share can fill. Use the model 'cohort'."
            )
        kept = [_with_own_otoliths(survey) for survey in surveys]
        # A recommendation pools each age over all the pilots, whatever their quarter.
        tasks = list(zip(recipe.for_each(kept, across_quarters=True), kept, strict=True))
        return cluster.map(partial(self._with_own_key, last), tasks, recipe.is_fitted, "Pilots")

    def _with_own_key(
        self, last: int, task: tuple[KeyRecipe, Survey]
    ) -> tuple[_Group, list[IndexResult]]:
        recipe, survey = task
        key = recipe.key_for(survey).apply(survey, recipe.ages)
        if (key.otoliths.haul < 0).any() and (anew := recipe.fitted_anew(survey)) is not recipe:
            key = anew.key_for(survey).apply(survey, anew.ages)
        if (key.otoliths.haul < 0).any():
            raise InputError(
                f"The key rests on fish from outside the hauls of {survey.title}, which a plan "
                "cannot draw. Give key='model', to have it fitted to the survey's own."
            )
        result = self._index(key)
        return OwnKey((self._pilot(key.for_rebuilding(), last),)), [result]

    def _with_shared_key(
        self, surveys: list[Survey], recipe: KeyRecipe, cluster: Cluster, last: int
    ) -> list[tuple[_Group, list[IndexResult]]]:
        if len({survey.species for survey in surveys}) > 1:
            raise InputError("A shared key is of one species. Study one species at a time.")
        recipe, keys, results = recipe.for_each(surveys)[0], [], []
        for survey in surveys:
            key = recipe.key_for(survey).apply(survey, recipe.ages)
            assert isinstance(key, SurveySharedKey)
            if not key.is_fitted:
                raise InputError(
                    f"The key was not fitted to {survey.title}, so it has no otoliths of that "
                    "survey to thin. Fit it to all the pilots."
                )
            results.append(self._index(key))
            keys.append(key.without_draws())
        pilots = [self._pilot(key, last) for key in keys]
        if not any(pilot.thinning for pilot in pilots if pilot.is_planned):
            raise InputError(
                f"{surveys[-1].title}: no aged fish is tied to a haul of the index, so no plan can "
                "be drawn from it. Use another survey as the pilot."
            )
        fit = recipe.shared_fit
        assert fit
        assert isinstance(fit.definition, SharedDefinition)
        refit = KeyRefitter(fit.definition, fit.posterior)
        return [(SharedKey.of(pilots, keys, refit), results)]

    def _index(self, key: SurveyKey) -> IndexResult:
        return abundance_index(
            key.survey, key, replicates=self.replicates, seed=self.seed, workers=1
        )

    def _pilot(self, key: SurveyKey, last: int) -> Pilot:
        survey, cells, thinning = key.survey, key.otoliths, None
        design, is_drawn = HaulWeights.of(survey), cells.haul >= 0
        if is_drawn.any():
            cells = Otoliths(*(getattr(cells, each.name)[is_drawn] for each in fields(cells)))
            thinning = Thinning.of(survey, cells, design.stratum, self._as_papers)
        return Pilot(key, design, thinning, self._is_planned(survey, last), last - survey.year)

    @property
    def _as_papers(self) -> bool:
        return self.bootstrap == "stratified" and not self.fixed_hauls

    def _chunk(
        self, task: tuple[_Group, int | None, int, np.random.Generator]
    ) -> list[tuple[Floats, Floats, Floats]]:
        """Return each pilot's index, and otoliths read and asked for, by (scheme, replicate)."""
        group, hauls, size, rng = task
        (*streams, for_key), drawn, weights, counts = group.streams(rng), [], [], []
        for pilot, stream in zip(group.pilots, streams, strict=True):
            for_hauls, for_turns, for_ages, for_missed = stream.spawn(4)
            how = (hauls, self.placement) if pilot.is_planned else (None, "rectangles")
            plan, once = HaulPlan(pilot.design, *how, self._as_papers), pilot.design.weight
            own = DrawnHauls(np.tile(once, (size, 1)), np.ones((size, len(once))))
            if not self.fixed_hauls:
                own = plan.draw(size, for_hauls)
            if not self.fixed_hauls and not self._as_papers:
                weight, copies = plan.missed(size, for_missed)
                weights.append(weight)
                of_all = with_their_haul(pilot.key, copies, for_missed)
                counts.append(of_all[pilot.key.otoliths.haul >= 0])
            queue = pilot.thinning.queue(own.copies, for_turns) if pilot.thinning else None
            drawn.append(_Drawn(pilot, own, queue, for_ages))
        missed: Sequence[Floats | float] = [0.0] * len(drawn)
        if weights:
            rebuilt = group.indices(weights, counts, BOOTSTRAPS["rescaled"].damping)
            pairs = zip(rebuilt, group.pilots, strict=True)
            missed = [index - pilot.design.weight @ pilot.key.cpue for index, pilot in pairs]
        weights, by_scheme = [each.hauls.weight for each in drawn], []
        for scheme in self._with_reference:
            read, asked = zip(*(each.otoliths(scheme) for each in drawn), strict=True)
            lent = None if self.fixed_hauls else deepcopy(for_key)
            indices = map(np.add, group.indices(weights, read, rng=lent), missed)
            totals = [each.sum(axis=(0, 1)) for each in read]
            by_scheme.append([*zip(indices, totals, map(np.maximum, asked, totals), strict=True)])
        results = []
        for pilot, of_pilot in zip(group.pilots, zip(*by_scheme, strict=True), strict=True):
            index, total, most = map(np.array, zip(*of_pilot, strict=True))
            pilot.key.require_finite(index)
            results.append((index, total, most))
        return results


def _listed(values: Any) -> list[Any]:
    is_one = isinstance(values, Mapping | str) or not isinstance(values, Iterable)
    return [values] if is_one else list(values)


def _entropy(pilot: Pilot, seed: int) -> list[int]:
    survey = pilot.key.survey
    return [seed, 3, abs(survey.year), survey.quarter or 0]


def _with_own_otoliths(survey: Survey) -> Survey:
    survey.age_groups()
    fish = survey.fish
    own = fish[fish["haul"].isin(survey.hauls.index)].reset_index(drop=True)
    if own.empty:
        raise InputError(
            f"{survey.title}: no aged fish is tied to a haul of the index, so no plan can be "
            "drawn from it. Use another survey as the pilot."
        )
    return survey.with_fish(own)
