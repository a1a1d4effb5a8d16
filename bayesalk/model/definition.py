"""A key before it is fitted: its specification, its data, and the terms that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.data.ages import Ages
from bayesalk.data.survey import period
from bayesalk.model.forms import Form, form_of, odds
from bayesalk.model.layout import Layout
from bayesalk.model.predictor import Predictor
from bayesalk.model.sample import AgeSample
from bayesalk.model.spec import Spec
from bayesalk.model.terms import Term, build_terms, total
from bayesalk.spatial.coast import is_sea
from bayesalk.spatial.mesh import SeaMesh


class Origin(NamedTuple):
    """The survey that the fish came from."""

    species: str
    year: int
    quarter: int | None

    def __str__(self) -> str:
        return f"{self.species} {period(self.year, self.quarter)}"


class Catch(NamedTuple):
    """Numbers of fish by (haul, length), with those hauls and lengths."""

    numbers: Floats
    hauls: pd.DataFrame
    lengths: Floats


@dataclass(frozen=True, eq=False)
class Definition:
    """All that a fit needs besides its draws. It holds no PyMC object."""

    spec: Spec
    form: Form
    sample: AgeSample
    layout: Layout
    mesh: SeaMesh | None
    origin: Origin | None

    @classmethod
    def of(
        cls,
        spec: Spec,
        fish: pd.DataFrame,
        ages: Ages,
        origin: Origin | None,
        places: pd.DataFrame | Layout,
        mesh: SeaMesh | None = None,
    ) -> Self:
        """Define a key for checked fish, with a field that covers `places` or has that layout."""
        sample = AgeSample.of(fish, ages, list(spec.covariates))
        form = form_of(spec, sample)
        if isinstance(places, Layout):
            return cls(spec, form, form.observed(sample), places, mesh, origin)
        layout = Layout.of(form.extents(fish["length"].to_numpy(float), sample.fish_age), places)
        if mesh is None and (field := spec.field) and field.basis == "spde":
            mesh = SeaMesh.around(
                layout.km(places),
                lambda km: is_sea(*layout.degrees(km), field.sea),
                field.mesh_km,
                field.margin_km,
                field.basis_functions,
            )
        return cls(spec, form, form.observed(sample), layout, mesh, origin)

    @cached_property
    def terms(self) -> list[Term]:
        """The terms of the logits."""
        return build_terms(self.spec, self.layout, self.sample.hauls, self.mesh)

    @cached_property
    def misreading(self) -> Floats | None:
        """The chances by (true age, age as read), if the model has ageing error."""
        given = self.spec.misreading
        return None if given is None else given.table(self.sample.ages).to_numpy()

    @property
    def coordinates(self) -> dict[str, Any]:
        """The labels along each of the model's dimensions."""
        return {
            "age": self.sample.ages.labels,
            "stage": self.form.stages,
            "fish": np.arange(len(self.sample.fish)),
            **{term.dimension: list(term.labels) for term in self.terms if term.dimension},
        }

    def shape(self, term: Term) -> tuple[int, ...]:
        """Return the shape of a term's coefficients."""
        return (len(self.form.stages), len(term.labels))[: len(term.dims)]

    @property
    def aged(self) -> Catch:
        """The aged fish by haul and length."""
        sample = self.sample
        numbers = np.zeros((len(sample.hauls), len(sample.lengths)))
        numbers[sample.cell_haul, sample.cell_length] = sample.counts.sum(axis=1)
        return Catch(numbers, sample.hauls, sample.lengths)

    def predictor(
        self,
        draws: Mapping[str, Floats],
        lengths: Floats,
        hauls: pd.DataFrame,
        as_read: bool = False,
    ) -> Predictor:
        """Evaluate the terms at lengths in cm and at a table of hauls."""
        size, stages = draws["intercept"].shape

        def factor(level: str, rows: pd.DataFrame) -> Floats:
            logit = np.zeros((stages, len(rows), size))
            if len(rows):
                logit += total(self.terms, level, lambda term: term.effect(draws, rows))
            return odds(logit)

        return Predictor(
            self.form,
            lengths,
            factor("length", pd.DataFrame({"length": lengths})),
            factor("haul", hauls),
            self.misreading if as_read else None,
        )

    def fitted(self, draws: Mapping[str, Floats]) -> Predictor:
        """Return the key of the age as read, at the sample's own hauls and lengths."""
        return self.predictor(draws, self.sample.lengths, self.sample.hauls, as_read=True)

    def at_age(self, draws: Mapping[str, Floats], catch: Catch) -> Floats:
        """Put a catch through each draw of the key, to (draw, haul, age)."""
        has_catch = catch.numbers.any(axis=1)
        predictor = self.predictor(draws, catch.lengths, catch.hauls[has_catch])
        numbers = np.zeros((len(draws["intercept"]), len(has_catch), self.sample.ages.size))
        numbers[:, has_catch] = predictor.at_age(catch.numbers[has_catch])
        return numbers
