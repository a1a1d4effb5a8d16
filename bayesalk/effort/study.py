"""The index under other sampling plans."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import product
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.parallel import Cluster
from bayesalk.alk.spec import Spec
from bayesalk.data.survey import Survey
from bayesalk.effort.hauls import FEWEST_PER_AREA, PLACEMENTS, HaulPlan
from bayesalk.effort.result import EffortStudy, PlanDraws, pilot_notes
from bayesalk.effort.scheme import AS_TAKEN, Scheme
from bayesalk.effort.thinning import Thinning
from bayesalk.errors import InputError, counted, require_choice, require_count, warn
from bayesalk.index.abundance import abundance_index
from bayesalk.index.bootstrap import BOOTSTRAPS, chunks, rebuilt_index
from bayesalk.index.intervals import REPLICATES_NEEDED
from bayesalk.index.resample_hauls import DrawnHauls
from bayesalk.index.resample_otoliths import with_their_haul
from bayesalk.index.result import IndexResult
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import Key, SurveyKey
from bayesalk.series.recipe import KeyRecipe, as_surveys

MOST_HAULS = 20
"""A plan may have this many times the pilot's hauls. Beyond that it only repeats them."""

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
        that includes fish from outside the index's hauls is first made again without them.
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

    Returns
    -------
    EffortStudy
    """
    options = EffortOptions.of(schemes, hauls, placement, fixed_hauls, bootstrap, replicates, seed)
    recipe, cluster = KeyRecipe.of(key, spec, ages, seed), Cluster(scheduler, workers)
    return options.run(as_surveys(surveys), recipe, cluster)


class _Pilot(NamedTuple):
    key: SurveyKey
    design: HaulWeights
    thinning: Thinning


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
    ) -> "EffortOptions":
        """Refuse bad arguments, before anything is read or fitted."""
        require_choice("bootstrap", bootstrap, BOOTSTRAPS)
        if bootstrap not in ("rescaled", "stratified"):
            raise InputError(
                f"The {bootstrap} bootstrap does not draw otoliths within a haul, so it cannot "
                "thin them. Use rescaled, or stratified for the papers' procedure."
            )
        require_count("replicates", replicates, REPLICATES_NEEDED)
        require_count("seed", seed, 0)
        numbers = [] if hauls is None else _listed(hauls)
        for number in numbers:
            require_count("hauls", number, FEWEST_PER_AREA)
        if fixed_hauls and (numbers or placement):
            raise InputError("With fixed hauls, the hauls are the pilot's. Leave out the others.")
        default = "areas" if bootstrap == "stratified" and numbers else "rectangles"
        require_choice("placement", placement or default, PLACEMENTS)
        chosen = (each if isinstance(each, Scheme) else Scheme(each) for each in _listed(schemes))
        return cls(
            tuple(dict.fromkeys(chosen)) or (AS_TAKEN,),
            tuple(dict.fromkeys(map(int, numbers))) or (None,),
            placement or default,
            fixed_hauls,
            bootstrap,
            replicates,
            seed,
        )

    @property
    def _with_reference(self) -> list[Scheme]:
        return list(dict.fromkeys([AS_TAKEN, *self.schemes]))

    def run(self, surveys: list[Survey], recipe: KeyRecipe, cluster: Cluster) -> EffortStudy:
        """Draw every plan's replicates."""
        for survey in surveys:
            self._require_room(survey)
        kept = [_with_own_otoliths(survey) for survey in surveys]
        notes = [
            f"{survey.title}: the plans leave out {counted(lost, 'aged fish')} from hauls that are "
            "not in the index."
            for survey, own in zip(surveys, kept, strict=True)
            if (lost := len(survey.fish) - len(own.fish))
        ]
        # A recommendation pools each age over all the pilots, whatever their quarter.
        recipes = recipe.for_each(kept, across_quarters=True)
        prepared = cluster.map(
            self._pilot, list(zip(recipes, kept, strict=True)), recipe.is_fitted, "Pilots"
        )
        pilots, results = zip(*prepared, strict=True)
        plans = [(pilot, hauls) for pilot in pilots for hauls in self.hauls]
        # Each survey has streams of its own, which all of its plans share.
        tasks = [
            (pilot, hauls, *chunk)
            for pilot, hauls in plans
            for chunk in chunks(self.replicates, np.random.default_rng(_entropy(pilot, self.seed)))
        ]
        slow = pilots[0].key.is_slow or len(tasks) * len(self._with_reference) > 200
        done, each = cluster.map(self._chunk, tasks, slow, "Plans"), len(tasks) // len(plans)
        draws = []
        for number, (result, hauls) in enumerate(product(results, self.hauls)):
            own = done[number * each : (number + 1) * each]
            parts = (np.concatenate(part, axis=1) for part in zip(*own, strict=True))
            for scheme, index, read, asked in zip(self._with_reference, *parts, strict=True):
                draws.append(PlanDraws(result, hauls, scheme, index, read.mean(), asked.mean()))
        study = EffortStudy(
            pilots[0].key.name, self.bootstrap, self.placement, self.fixed_hauls, self.seed,
            self.schemes, results, tuple(draws),
        )  # fmt: skip
        of_pilots, cautions = pilot_notes(draws)
        for caution in cautions:
            warn(caution)
        return replace(study, notes=(*notes, *of_pilots, *cautions))

    def _require_room(self, survey: Survey) -> None:
        fished, areas = len(survey.cpue), survey.hauls["stratum"].nunique()
        if fished < 2:
            raise InputError(f"{survey.title} has one haul, which cannot be a pilot. Use another.")
        for number in filter(None, self.hauls):
            if not FEWEST_PER_AREA * areas <= number <= MOST_HAULS * fished:
                raise InputError(
                    f"hauls is {number}, but {survey.title} has {counted(areas, 'area')} and "
                    f"{fished} hauls. Give from {FEWEST_PER_AREA * areas}, which is two per area, "
                    f"to {MOST_HAULS * fished}."
                )

    def _pilot(self, task: tuple[KeyRecipe, Survey]) -> tuple[_Pilot, IndexResult]:
        recipe, survey = task
        key = recipe.key_for(survey).apply(survey, recipe.ages)
        if (key.otoliths.haul < 0).any() and (anew := recipe.fitted_anew(survey)) is not recipe:
            key = anew.key_for(survey).apply(survey, anew.ages)
        design = HaulWeights.of(survey)
        if (key.otoliths.haul < 0).any():
            raise InputError(
                f"The key rests on fish from outside the hauls of {survey.title}, which a plan "
                "cannot draw. Give key='model', to have it fitted to the survey's own."
            )
        as_papers = self.bootstrap == "stratified" and not self.fixed_hauls
        thinning = Thinning.of(survey, key.otoliths, design.stratum, as_papers)
        result = abundance_index(survey, key, replicates=self.replicates, seed=self.seed, workers=1)
        return _Pilot(key.for_rebuilding(), design, thinning), result

    def _chunk(
        self, task: tuple[_Pilot, int | None, int, np.random.Generator]
    ) -> tuple[Floats, Floats, Floats]:
        """Return the index, and the otoliths read and asked for, by (scheme, replicate)."""
        (key, design, thinning), hauls, size, rng = task
        for_hauls, for_turns, for_ages, for_missed = rng.spawn(4)
        plan = HaulPlan(design, hauls, self.placement, thinning.as_papers)
        once = np.ones((size, len(design.weight)))
        drawn = DrawnHauls(design.weight * once, once)
        if not self.fixed_hauls:
            drawn = plan.draw(size, for_hauls)
        missed: Floats | float = 0.0
        if not self.fixed_hauls and not plan.as_papers:
            weight, copies = plan.missed(size, for_missed)
            counts, damping = (
                with_their_haul(key, copies, for_missed),
                BOOTSTRAPS["rescaled"].damping,
            )
            missed = rebuilt_index(key, design, weight, counts, damping)[:, 0]
            missed -= design.weight @ key.cpue
        queue, results = thinning.queue(drawn.copies, for_turns), []
        for scheme in self._with_reference:
            counts = thinning.counts(queue, scheme, deepcopy(for_ages))
            index = rebuilt_index(key, design, drawn.weight, counts)[:, 0] + missed
            results.append((index, counts.sum(axis=(0, 1)), thinning.asked(drawn.copies, scheme)))
        index, read, asked = map(np.array, zip(*results, strict=True))
        key.require_finite(index)
        return index, read, np.maximum(asked, read)


def _listed(values: Any) -> list[Any]:
    is_one = isinstance(values, Mapping | str) or not isinstance(values, Iterable)
    return [values] if is_one else list(values)


def _entropy(pilot: _Pilot, seed: int) -> list[int]:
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
