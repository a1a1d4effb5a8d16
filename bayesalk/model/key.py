"""A fitted model laid over a survey's catch."""

from copy import copy
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, warn
from bayesalk.inference import laplace
from bayesalk.inference.ascent import ascend
from bayesalk.keys.base import SurveyKey, haul_strata
from bayesalk.keys.otoliths import Otoliths
from bayesalk.model.definition import Catch, Definition, Origin
from bayesalk.model.fast.closed_form import ClosedForm
from bayesalk.model.posterior import Posterior
from bayesalk.model.predictor import Predictor
from bayesalk.model.spec import Spec
from bayesalk.model.terms.covariates import with_covariates

REFIT_TOLERANCE = 1e-2
LENGTHS_TO_TELL = 10
"""So many distinct lengths do not all fall on a wider grid by chance."""


def hauls_for_catch(
    survey: Survey, spec: Spec, at_mean: tuple[str, ...] = (), source: str = ""
) -> pd.DataFrame:
    """Return a survey's hauls, with the covariates checked for those that have catch."""
    hauls = survey.hauls.rename_axis("haul").reset_index()
    fished = with_covariates(hauls[survey.cpue.any(axis=1)], spec, "hauls", source, at_mean)
    return hauls.assign(**fished[list(spec.covariates)])


class SurveyModelKey(SurveyKey):
    """The model key over one survey."""

    name, by_haul, is_slow = "model", True, True

    def __init__(
        self,
        definition: Definition,
        posterior: Posterior,
        survey: Survey,
        ages: tuple[int, int] | None,
        at_mean: tuple[str, ...] = (),
    ) -> None:
        super().__init__(survey, definition.sample.ages)
        self._definition, self._posterior = definition, posterior
        self._hauls = survey.hauls.rename_axis("haul").reset_index()
        self._require_match(ages)
        self._hauls = hauls_for_catch(survey, definition.spec, at_mean)
        catch = Catch(survey.cpue, self._hauls, survey.lengths)
        self.draws = definition.at_age(posterior.variables, catch)
        self.notes += [f"Every haul has the mean effect of {column}." for column in at_mean]
        if definition.misreading is not None:
            self.notes.append("The index is at true age, with the misreading taken as known.")

    @property
    def ages_read(self) -> pd.Series:
        """See `SurveyKey.ages_read`."""
        return self._definition.sample.fish["age"]

    def _require_same_classes(self) -> None:
        """A length stands for its class, so other classes than the fit's would shift every age."""
        fitted, lengths = self._definition.sample.lengths, self.survey.lengths
        if len(lengths) < 2:
            return
        width = lengths[1] - lengths[0]
        classes = np.rint(fitted / width).astype(int)
        step = np.gcd.reduce(np.diff(classes)) if len(classes) >= LENGTHS_TO_TELL else 1
        if step > 1 or not np.allclose(classes * width, fitted):
            raise InputError(
                f"{self.survey.title} has length classes of {width:g} cm, but the key was fitted "
                f"to {'wider' if step > 1 else 'finer'} ones, so it would shift every age. Fit it "
                "to the survey, or to the lower bounds of the survey's classes."
            )

    def _require_match(self, ages: tuple[int, int] | None) -> None:
        survey, origin = self.survey, self._definition.origin
        if ages is not None and Ages.of(ages) != self.ages:
            raise InputError(
                f"The key was fitted for ages {self.ages}, not {Ages.of(ages)}. "
                "Leave the ages out, or fit it again with those."
            )
        if origin and origin.species != survey.species:
            raise InputError(
                f"The key was fitted to {origin.species}, and cannot give ages to "
                f"{survey.species}. Fit a key to {survey.title}."
            )
        is_own = origin == Origin(survey.species, survey.year, survey.quarter)
        if not is_own:
            self._require_same_classes()
        if origin and not is_own:
            caution = (
                f"The key was fitted to {origin}. It carries that survey's year classes and growth "
                f"into {survey.title}, a bias that the interval does not include."
            )
            self.notes.append(caution)
            warn(caution)
        unplaced = self._hauls["lat"].isna() & survey.cpue.any(axis=1)
        if unplaced.any():
            raise InputError(
                f"{survey.title}: haul {self._hauls['haul'][unplaced].iloc[0]} has catch but no "
                "position. Give it one, or use the area key."
            )

    @cached_property
    def otoliths(self) -> Otoliths:
        """See `SurveyKey.otoliths`. A length that the catch lacks puts a cell outside the index."""
        sample, survey = self._definition.sample, self.survey
        names = sample.hauls["haul"].to_numpy(object)[sample.cell_haul]
        haul = survey.hauls.index.get_indexer(names)
        length = np.searchsorted(survey.lengths, sample.lengths[sample.cell_length], "right") - 1
        haul[length < 0] = -1
        return Otoliths(names, haul, haul_strata(survey)[haul], length.clip(0), sample.counts)

    def _predictor(self, variables: dict[str, Floats]) -> tuple[Predictor, np.ndarray]:
        with_catch, haul = np.unique(self.haul, return_inverse=True)
        hauls = self._hauls.iloc[with_catch]
        return self._definition.predictor(variables, self.survey.lengths, hauls), haul

    def borrowed(self) -> Floats:
        """See `SurveyKey.borrowed`: every length that was not aged in its own haul."""
        cells = self.otoliths
        is_aged = np.zeros(self.survey.cpue.shape, bool)
        is_aged[cells.haul[cells.haul >= 0], cells.length[cells.haul >= 0]] = True
        unaged = ~is_aged[self.haul, self.length]
        predictor, haul = self._predictor(self._posterior.variables)
        key = np.zeros((len(haul), self.ages.size))
        key[unaged] = predictor.mean(haul[unaged], self.length[unaged])
        return key

    @cached_property
    def _refitting(self) -> tuple[ClosedForm, laplace.Conditional]:
        if self._posterior.run.edited:
            raise InputError("A fit of an edited pymc_model cannot be refitted. Leave refit out.")
        if not self._definition.spec.is_linear:
            raise InputError("A model that only NUTS can fit cannot be refitted. Leave refit out.")
        target, variables = ClosedForm(self._definition), self._posterior.variables
        hyper = np.array([np.log(variables[name]).mean() for name in target.priors])
        return target, laplace.conditional(target, hyper)

    def for_rebuilding(self) -> "SurveyModelKey":
        """See `SurveyKey.for_rebuilding`."""
        # These are cached, and are all that a refit needs of the draws.
        _ = self.cpue, self._refitting, self.offset
        light = copy(self)
        light.draws = None
        del light._posterior
        return light

    def rebuilt(self, counts: Floats) -> Floats:
        """See `SurveyKey.rebuilt`.

        The coefficients go to their mode, and the hyperparameters stay at the fit's.
        """
        shared, start = self._refitting
        target = copy(shared)
        if counts.shape[2] > 1:
            # The curvature at the replicates' mean starts each search well, however thin they are.
            target.count(counts.mean(axis=2))
            start = laplace.conditional(target, start.hyper, start, laplace.LOOSE)
        modes = []
        for replicate in counts.transpose(2, 0, 1):
            target.count(replicate)
            log_density = target.log_density(start.hyper)
            mode, converged = ascend(log_density, start.mode, start.precision, REFIT_TOLERANCE, 200)
            if not converged:
                warn(
                    f"{self.survey.title}: a refit did not converge, and its replicate is inexact."
                )
            modes.append(mode)
        variables = target.variables(np.tile(start.hyper, (len(modes), 1)), np.array(modes))
        # With no spread, a haul without otoliths takes the mode of its effect too.
        variables |= {name: np.zeros(len(modes)) for name in target.priors if name.endswith("_sd")}
        predictor, haul = self._predictor(variables)
        return predictor.probabilities(haul, self.length).swapaxes(0, 1)
