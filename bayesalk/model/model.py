"""The model key as the user meets it."""

from copy import copy
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesalk._utils.arrays import Bools
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, printable, require_choice, require_count, warn
from bayesalk.inference.findings import METHODS
from bayesalk.keys.otoliths import fish_with_known_group
from bayesalk.model.definition import Definition, Origin
from bayesalk.model.fit import ALKFit
from bayesalk.model.forms import LStar
from bayesalk.model.key import hauls_for_catch
from bayesalk.model.posterior import fit_laplace, fit_nuts
from bayesalk.model.sample import FISH_COLUMNS, checked_frame
from bayesalk.model.spec import Spec, load_spec
from bayesalk.model.terms import Term
from bayesalk.model.terms.covariates import with_covariates

if TYPE_CHECKING:
    import pymc as pm

    from bayesalk.model.edited import GraphView


class ALKModel:
    """A spatial continuation-ratio age-length key. Print it to see its terms and priors.

    For each age a below the plus group, the logit of ``P(age = a | age >= a)`` is a smooth
    function of length, plus a Matérn field of position, plus an effect of the haul. The form is
    that of Berg and Kristensen (2012), with a Gaussian field in place of their spatial spline.

    Parameters
    ----------
    data : Survey or DataFrame
        A DataFrame has one row per fish, with ``haul``, ``lat`` and ``lon`` in degrees, ``length``
        as the lower bound of its class in cm, ``age`` in years, and any covariates.
    spec : str, path or Spec, default "spatial"
        As for `load_spec`.
    ages : (int, int), optional
        The youngest age and the plus group. Ages outside fold into the end groups. By default
        the design's setting for the species, or else what the sample can support.

    Attributes
    ----------
    spec : Spec
    ages : Ages
    """

    def __init__(
        self,
        data: Survey | pd.DataFrame,
        spec: str | PathLike[str] | Spec = "spatial",
        ages: tuple[int, int] | None = None,
    ) -> None:
        source, spec = "" if isinstance(spec, Spec) else str(spec), load_spec(spec)
        if isinstance(data, Survey):
            groups = data.age_groups(ages)
            fish = _placed_fish(data, groups)
            hauls = hauls_for_catch(data, spec, source=source)
            places = pd.concat([hauls, fish])[["lat", "lon"]].dropna().drop_duplicates()
            origin = Origin(data.species, data.year, data.quarter)
        else:
            fish = checked_frame(data, FISH_COLUMNS)
            if fish.empty:
                raise InputError("The table has no rows. Give one row per aged fish.")
            groups = Ages.supported_by(fish["age"]) if ages is None else Ages.of(ages)
            places, origin = fish[["lat", "lon"]].drop_duplicates(), None
        fish = with_covariates(fish, spec, "aged fish", source)
        self._places, self._definition = places, Definition.of(spec, fish, groups, origin, places)
        try:
            # Built now, so that a specification that does not suit the data is refused now.
            _ = self._definition.terms, self._definition.misreading
        except InputError as error:
            raise InputError(f"{source or spec.name}: {error}") from None
        self._graph: pm.Model | None = None
        self._as_built: list[Any] = []

    def _with_fish(self, is_kept: Bools) -> "ALKModel":
        """Return the unedited model of some of the fish, whose field covers the same places."""
        old, model = self._definition, copy(self)
        fish = old.sample.fish[is_kept].reset_index(drop=True)
        model._definition = Definition.of(
            old.spec, fish, self.ages, old.origin, self._places, old.mesh
        )
        model._graph = None
        return model

    @property
    def spec(self) -> Spec:
        """The terms and priors."""
        return self._definition.spec

    @property
    def ages(self) -> Ages:
        """The age groups."""
        return self._definition.sample.ages

    @property
    def pymc_model(self) -> "pm.Model":
        """The `pymc.Model`, built when first asked for.

        Both methods of `fit` honour an edit, such as an added `pymc.Potential`, or a model from
        `pymc.do` that is assigned here.
        """
        from bayesalk.model.graph import build_graph, fingerprint

        if self._graph is None:
            self._graph = build_graph(self._definition)
            self._as_built = fingerprint(self._graph)
        return self._graph

    @pymc_model.setter
    def pymc_model(self, model: "pm.Model") -> None:
        self._graph = model

    @property
    def _is_edited(self) -> bool:
        if self._graph is None:
            return False
        from bayesalk.model.graph import fingerprint

        return list(map(id, fingerprint(self._graph))) != list(map(id, self._as_built))

    def _view(self, edited: bool) -> "GraphView":
        from bayesalk.model.edited import GraphView

        view = GraphView(self.pymc_model, self._definition)
        if edited:
            view.require_same_key()
        return view

    def fit(
        self,
        method: str = "laplace",
        *,
        seed: int = 0,
        draws: int | None = None,
        chains: int = 4,
        skew_correction: bool = True,
        tune: int = 250,
        target_accept: float = 0.9,
        sampler: str | None = None,
        progress: bool = True,
    ) -> ALKFit:
        """Fit the key. A warning names each check that the fit fails.

        Parameters
        ----------
        method : {"laplace", "nuts"}, default "laplace"
            Laplace integrates the coefficients out, finds the hyperparameters' mode, and carries
            their uncertainty into the draws. NUTS samples the exact posterior.
        seed : int, default 0
        draws : int, optional
            Draws per chain: by default 250 for Laplace and 1000 for NUTS.
        chains : int, default 4
            Laplace draws are not a Markov chain. They are only laid out as chains, for ArviZ.
        skew_correction : bool, default True
            Laplace only. It shifts the Gaussians, and resamples their draws by importance weights
            on the exact density. False gives the plain Gaussians at the mode.
        tune : int, default 250
            NUTS only: tuning steps per chain. Few are needed, as Laplace supplies the scales.
        target_accept : float, default 0.9
            NUTS only. Raise it towards 1 against divergences.
        sampler : {"nutpie", "pymc"}, optional
            NUTS only. By default nutpie where it is installed.
        progress : bool, default True
            Show a progress bar for the fits that take more than seconds.

        Returns
        -------
        ALKFit
        """
        require_choice("method", method, METHODS)
        if method == "laplace" and not self.spec.is_linear:
            raise InputError(
                f"The key {self.spec.name!r} multiplies two terms, so it is not linear in its "
                "coefficients and only NUTS can fit it. Use method='nuts', or --method nuts."
            )
        if draws is None:
            draws = 250 if method == "laplace" else 1000
        require_count("seed", seed, 0)
        require_count("draws", draws, 10)
        require_count("chains", chains, 1)
        edited = self._is_edited
        if method == "laplace":
            posterior = fit_laplace(
                self._definition,
                self._view(edited) if edited else None,
                draws=draws,
                chains=chains,
                seed=seed,
                skew_correction=skew_correction,
                progress=progress,
            )
        else:
            from bayesalk.inference import nuts

            options = nuts.options(tune, target_accept, sampler, progress)
            posterior = fit_nuts(
                self._definition,
                self._view(edited),
                edited,
                seed=seed,
                draws=draws,
                chains=chains,
                **options,
            )
        fit = ALKFit(self._definition, posterior)
        for finding in fit.check().failed:
            warn(f"{self._definition.origin or 'The key'}: {finding.message}")
        return fit

    def __repr__(self) -> str:
        definition = self._definition
        sample, terms = definition.sample, definition.terms
        lines = [
            f"Age-length key {self.spec.name!r}"
            + (f" for {definition.origin}" if definition.origin else ""),
            f"{counted(len(sample.fish), 'fish')} from {counted(len(sample.hauls), 'haul')}, "
            f"ages {self.ages}",
            f"{definition.form.logit} = {_formula(terms)}",
        ]
        if isinstance(definition.form, LStar):
            lines.append(f"l* = {definition.form.l_star:g} cm")
        width = max(len(term.name) for term in terms) + 2
        for term in terms:
            lines.append(f"  {term.name:<{width}}{term.description}")
            lines += [f"  {'':<{width}}{name} ~ {prior}" for name, prior in term.priors.items()]
        if self.spec.misreading:
            table = self.spec.misreading.table(self.ages).to_string(float_format="{:.2f}".format)
            lines += ["The true age is read with these chances:", *table.splitlines()]
        if not self.spec.is_linear:
            lines.append("Only NUTS can fit this key.")
        if self._is_edited:
            lines.append("pymc_model has been edited, and a fit follows the edit.")
        return printable("\n  ".join(lines))


def _formula(terms: list[Term]) -> str:
    factors = {term.multiplies: f" (1 + {term.name}[a])" for term in terms if term.multiplies}
    return " + ".join(f"{t.name}[a]{factors.get(t.name, '')}" for t in terms if not t.multiplies)


def _placed_fish(survey: Survey, ages: Ages) -> pd.DataFrame:
    fish = fish_with_known_group(survey, ages)
    unplaced = fish["lat"].isna() | fish["lon"].isna()
    if unplaced.all():
        raise InputError(f"{survey.title}: no aged fish has a position. Use the area key.")
    if unplaced.any():
        warn(
            f"{survey.title}: the model leaves out {counted(int(unplaced.sum()), 'aged fish')} "
            "with an area but no position. The area key uses them."
        )
    return fish[~unplaced].reset_index(drop=True)
