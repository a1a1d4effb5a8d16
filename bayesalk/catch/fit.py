"""A fitted catch model: its index, predictions, checks and file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check
from bayesalk._utils.output import figure
from bayesalk._utils.parallel import Cluster
from bayesalk._utils.progress import progress_bar, tracked
from bayesalk.catch import diagnostics, effects, key_error, notes, sensitivity
from bayesalk.catch.definition import PLACE, Layout
from bayesalk.catch.grid import At, Grid, GridSource, model_columns
from bayesalk.catch.hauls import Hauls, applied_to
from bayesalk.catch.index import CatchIndex, in_regions, model_index
from bayesalk.catch.prediction import Drawn, expected, fitted_catch, totals
from bayesalk.catch.spec import FAMILIES, CatchSpec, load_catch_spec
from bayesalk.catch.tables import with_place, with_year
from bayesalk.errors import (
    InputError,
    counted,
    holding_warnings,
    printable,
    require_choice,
    require_count,
    warn,
)
from bayesalk.io.regions import RegionSource
from bayesalk.io.sheets import read_table
from bayesalk.lgm import Fit, Parts, resampling
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.refit import why_no_refit
from bayesalk.lgm.regression import count_draws

SLOW_VALUES = 10**8
"""A sum over so many cells, years, responses and draws takes a few seconds."""


class CatchFit(Fit):
    """The posterior of a catch model. Get one from `CatchModel.fit` or `load_fit`.

    Tables have an ``age`` where the model was given surveys, and otherwise a ``response``.

    Attributes
    ----------
    spec : CatchSpec
    parts : dict
        The fit of each part by its name, such as ``age1_presence``, with its own ``run``.

    References
    ----------
    Berg, C. W., Nielsen, A. and Kristensen, K. (2014). Evaluation of alternative age-based methods
    for estimating relative abundance from survey data in relation to assessment models. Fisheries
    Research 151, 91-99.

    Mohn, R. (1999). The retrospective problem in sequential population analysis: an investigation
    using cod fishery and simulated data. ICES Journal of Marine Science 56, 473-488.

    Examples
    --------
    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=4, hauls=100).hauls
    >>> fit = ba.CatchModel(hauls, response="age1").fit()
    >>> list(fit.parts)
    ['age1_presence', 'age1_positive']
    >>> fit.predict(hauls.head(3)).shape  # the expected catch of three hauls
    (3, 1)
    """

    lists_parts = False
    kind, predicted, is_relative = "catch model", "catch", True

    def __init__(
        self,
        hauls: Hauls,
        layout: Layout,
        parts: Sequence[Fit],
        seed: int,
        cluster: Cluster | None = None,
    ) -> None:
        self.hauls, self.layout, self.spec, self.seed = hauls, layout, layout.spec, seed
        posterior = Posterior.joined({fit.definition.name: fit.posterior for fit in parts}, seed)
        definition = Parts([fit.definition for fit in parts], hauls.table, hauls.title)
        super().__init__(definition, posterior)
        self.cluster = cluster or self.cluster

    @cached_property
    def _drawn(self) -> dict[str, list[Drawn]]:
        """The parts of each response, with their draws."""
        drawn = [Drawn(fit.definition, fit.posterior.variables) for fit in self.parts.values()]
        step = len(drawn) // len(self.hauls.responses)
        return {name: drawn[n * step :][:step] for n, name in enumerate(self.hauls.responses)}

    @cached_property
    def _key_modes(self) -> list[list[Drawn]]:
        """The parts of each response, refitted to each replicate of the key if they can be."""
        errors = self.hauls.key_errors
        is_barred = any(why_no_refit(fit.definition, fit.posterior) for fit in self.parts.values())
        if is_barred or not (len(errors) and self.hauls.is_key_refitted):
            return []
        with threadpool_limits(1):
            return [
                key_error.refitted(parts, name, errors[..., number], self.definition.weights)
                for number, (name, parts) in enumerate(
                    tracked(self._drawn.items(), "Refitting to other keys", self.hauls.is_large)
                )
            ]

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the index should know about the years, areas, ships and edits."""
        own = (*notes.cautions(self.hauls, self.layout), *notes.notes(self.hauls, self.spec))
        edits = dict.fromkeys(note for fit in self.parts.values() for note in fit.edit_notes)
        return (*own, *self.hauls.notes, *edits, *self.remarks)

    @cached_property
    def _default_grid(self) -> Grid:
        return Grid.of(self.layout)

    def _grid(
        self, grid: GridSource | None, at: At = None, regions: RegionSource | None = None
    ) -> Grid:
        cells = (
            self._default_grid if grid is None and at is None else Grid.of(self.layout, grid, at)
        )
        return cells if regions is None else cells.in_regions(regions)

    def _totals(self, grid: Grid, weights: Floats | None = None) -> Floats:
        """Return weighted sums as (draw, year, sum, response)."""
        size = len(self._drawn) * len(grid.years) * len(grid.cells)
        is_slow = size * count_draws(self.posterior.variables) > SLOW_VALUES
        with holding_warnings() as held, progress_bar("Summing the grid", size, is_slow) as tick:
            sums = [totals(own, grid, grid.years, weights, tick) for own in self._drawn.values()]
        for message in dict.fromkeys(held):
            warn(message)
        return np.stack(sums, axis=-1)

    def index(
        self,
        grid: GridSource | None = None,
        *,
        at: At = None,
        regions: RegionSource | None = None,
        robust: bool | None = None,
    ) -> CatchIndex:
        """Return the posterior of the sum over a grid of weight times expected catch.

        Parameters
        ----------
        grid : DataFrame or path, optional
            A row per cell, with ``lat``, ``lon``, ``weight`` and the covariates, such as ``depth``.
            With a column ``year``, it has a row per cell and year. The default grid covers the
            hauls of all years with the design's weights, which sum to 1, so that the index has the
            design-based one's unit.
        at : dict, optional
            A value for each column of the formula that the grid lacks, such as ``{"gear": "GOV"}``.
            A random effect that neither gives is averaged over the hauls. An offset is 0. With
            a ``quarter``, the index is of that quarter, and has its timing in an export.
        regions : dict, DataFrame, path or str, optional
            Give an index for each region: as for `abundance_index`, or a column of the grid that
            names each cell's. It is a sum on a grid of your own, and a mean on the default one.
        robust : bool, optional
            Widen the interval where the catches that decide the index vary more than the family
            allows, by a sandwich estimate. The index itself stays the same. That is the default,
            except for a formula with a spatiotemporal field on a mesh. That has the model's own
            errors, as in sdmTMB, and a note if the robust ones are over a quarter larger.

        Returns
        -------
        CatchIndex
        """
        if self.is_refit and (gone := {*self.hauls.years} - {*self._fitted_hauls["year"]}):
            raise InputError(
                f"The refit has no haul of {min(gone)}, and so no index of it. Keep some hauls of "
                "every year, or use retrospective."
            )
        cells = self._grid(grid, at, regions)
        return model_index(
            self.hauls,
            cells,
            self._totals(cells),
            list(self._drawn.values()),
            self._key_modes,
            robust,
            self._title,
            (*cells.notes, *self.notes),
            [each.message for each in self.check().failed],
        )

    def sensitivity(
        self,
        grid: GridSource | None = None,
        *,
        at: At = None,
        regions: RegionSource | None = None,
        families: Sequence[str] | None = None,
    ) -> sensitivity.Sensitivity:
        """Refit on a finer mesh and with other families, and say how far the index moves.

        The mesh gets twice its vertices, or an HSGP basis twice its functions. Each model has its
        hyperparameters estimated anew, and takes about half the time of a fit.

        Parameters
        ----------
        grid, at, regions : optional
            As for `index`.
        families : list of str, optional
            By default the delta-gamma, delta-lognormal, delta-gengamma and Tweedie, as far as they
            can take the formula. An empty list leaves the finer mesh alone.

        Returns
        -------
        Sensitivity
            Its `summary` has the change in the trend and in the level, in standard errors. Its
            `check` fails, with a warning, where the finer mesh moves a trend by 0.3 of them.
        """
        self.require_refit()
        if self.is_refit:
            raise InputError("A refit holds its hyperparameters. Ask the whole fit for this.")
        index = self.index(grid, at=at, regions=regions)
        result = sensitivity.sensitivity(index, self.layout, self.run.mode, families, self.cluster)
        for each in result.check().failed:
            warn(each.message)
        return result

    def effects(self, effect: str | None = None) -> pd.DataFrame:
        """Return each effect on the linear predictor, less its mean over the hauls.

        An effect is the sum of the terms that read the same columns, and is named by those, as in
        ``depth`` or ``depth:gear``.

        Parameters
        ----------
        effect : str, optional
            Give this one alone. ``"field"`` gives the lasting field by each haul's ``lat`` and
            ``lon``, and is otherwise left out.

        Returns
        -------
        DataFrame
            By age, ``effect`` and ``part``: the ``estimate`` and its 95% limits ``lower`` and
            ``upper``, at each ``level`` of any factors, and each ``value`` of the number that the
            effect runs ``along``.
        """
        groups = {
            (response, *key): own
            for response, parts in self._drawn.items()
            for key, own in effects.by_effect(parts).items()
        }
        if effect is not None:
            require_choice("effect", effect, self.effect_names)
        tables = {
            key: effects.effect_table(*own)
            for key, own in groups.items()
            if key[1] == effect or (effect is None and key[1] != effects.FIELD)
        }
        if not tables:
            raise InputError("The model has no effect of a column. Use density for its fields.")
        table = pd.concat(tables, names=["response", "effect", "part"]).reset_index([0, 1, 2])
        return self.hauls.labelled(table.reset_index(drop=True))

    @property
    def effect_names(self) -> list[str]:
        """What `effects` can be asked for."""
        parts = self._drawn[self.hauls.responses[0]]
        return list(dict.fromkeys(name for name, _ in effects.by_effect(parts)))

    def anisotropy(self) -> pd.DataFrame:
        """Return how the fields' range differs by direction, at the posterior medians.

        Returns
        -------
        DataFrame
            By age and ``part``: the ranges ``longest_km`` and ``shortest_km``, the ``bearing`` of
            the longest in degrees east of the mesh's north, and their ``ratio`` with its 95%
            limits ``lower`` and ``upper``.
        """
        rows = [
            {"response": name, **row}
            for name, parts in self._drawn.items()
            for row in effects.anisotropy(parts)
        ]
        if not rows:
            raise InputError("The range is the same in every direction. Fit with anisotropy=True.")
        return self.hauls.labelled(pd.DataFrame(rows))

    def expected_draws(
        self, frame: pd.DataFrame, at: At = None
    ) -> Iterator[tuple[np.ndarray, int, Floats]]:
        """See `Fit.expected_draws`. `frame` has ``year``, ``lat``, ``lon`` and the covariates."""
        table = read_table(frame, "rows", PLACE, self.layout.columns)
        rows = model_columns(self.layout, with_year(with_place(table, "rows"), "rows"), at, "table")
        for year, these in rows.groupby("year").indices.items():
            for number, own in enumerate(self._drawn.values()):
                for some, _, catch in expected(
                    own, Grid.of_rows(rows.iloc[these]), [int(str(year))]
                ):
                    yield these[some], number, catch

    def density(
        self, grid: GridSource | None = None, response: str | None = None, *, at: At = None
    ) -> pd.DataFrame:
        """Return a grid's cells once for each ``year``, with `predict`'s columns or one of them."""
        years = (cells := self._grid(grid, at)).years
        rows = pd.concat(map(cells.in_year, years), ignore_index=True)[[*PLACE, "weight"]]
        for name in self.hauls.responses if response is None else [response]:
            require_choice("response", name, self.hauls.responses)
            means = np.empty((len(years), len(cells.cells)))
            for some, year, catch in expected(self._drawn[name], cells, years):
                means[year, some] = catch.mean(axis=1)
            rows[name] = means.ravel()
        return rows

    def centre_of_gravity(self, grid: GridSource | None = None, *, at: At = None) -> pd.DataFrame:
        """Return the mean position of the fish on a grid, by year and age.

        Returns
        -------
        DataFrame
            ``lat`` and ``lon`` in degrees, each with ``_lower`` and ``_upper`` 95% limits.
        """
        cells, box = self._grid(grid, at), self.layout.box
        weights = np.array([cells.weights_in(year)[:1] for year in cells.years])
        moments = np.vstack([np.ones(len(cells.cells)), box.km(cells.cells).T]) * weights
        sums = np.moveaxis(self._totals(cells, moments), 2, -1)
        axes = [cells.years, self.hauls.responses]
        table = pd.MultiIndex.from_product(axes, names=["year", "response"]).to_frame(index=False)
        degrees = box.degrees((sums[..., 1:] / sums[..., :1]).reshape(-1, 2))
        for name, values in zip(("lat", "lon"), degrees, strict=True):
            limits = np.quantile(values.reshape(len(sums), -1), [0.5, 0.025, 0.975], axis=0)
            table[[name, f"{name}_lower", f"{name}_upper"]] = limits.T
        return self.hauls.labelled(table)

    def residuals(
        self,
        seed: int = 0,
        *,
        columns: Sequence[str] = (),
        regions: RegionSource | None = None,
        grid: GridSource | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """Return randomised quantile residuals, which are standard normal if the model is right.

        Parameters
        ----------
        seed : int, default 0
        columns : list of str, optional
            Further columns of the hauls, such as ``["ship", "depth"]``.
        regions, grid, at : optional
            As for `index`. A haul then has a row for each ``region`` that it lies in.

        Returns
        -------
        DataFrame
            A row per haul and age, with the ``haul``, its ``year``, ``lat`` and ``lon``, and the
            ``catch``, its ``fitted`` mean and the ``residual``.
        """
        require_count("seed", seed, 0)
        table, rng = self.hauls.table, np.random.default_rng([seed, 4])
        for name in (columns := [columns] if isinstance(columns, str) else columns):
            require_choice("column", name, [*table.columns])
        by_response = [
            table[[*dict.fromkeys(["haul", "year", "lat", "lon", *columns])]].assign(
                response=name,
                catch=table[name],
                fitted=fitted_catch(own),
                residual=diagnostics.quantile_residuals(own, table.index, rng)[0],
            )
            for name, own in self._drawn.items()
        ]
        if regions is not None:
            inside = in_regions(table, self._grid(grid, at, regions)).items()
            by_response = [own[k].assign(region=name) for name, k in inside for own in by_response]
        return self.hauls.labelled(pd.concat(by_response, ignore_index=True))

    def model_checks(self) -> Iterator[Check]:
        """See `Fit.model_checks`: the residuals. Each part has checks of its own."""
        for name, parts in self._drawn.items():
            yield from diagnostics.far_out(self.hauls.table, name, parts)

    @property
    def responses(self) -> pd.Index:
        """See `Fit.responses`."""
        return pd.Index(self.hauls.responses, name="response")

    def by_response(self, table: pd.DataFrame) -> pd.DataFrame:
        """See `Fit.by_response`."""
        return self.hauls.labelled(table)

    def for_refits(self) -> Self:
        """See `Fit.for_refits`."""
        light = super().for_refits()
        light.hauls = replace(self.hauls, samples=None, key_errors=self.hauls.key_errors[:0])
        return light

    def estimator(
        self, grid: GridSource | Grid | None = None, at: At = None
    ) -> Callable[[Any], pd.DataFrame]:
        """See `Fit.estimator`: the index."""
        cells = grid if isinstance(grid, Grid) else self._grid(grid, at)
        return partial(CatchFit._refitted_index, grid=cells)

    def retrospective(
        self,
        peels: int = 5,
        grid: GridSource | None = None,
        *,
        at: At = None,
        regions: RegionSource | None = None,
    ) -> resampling.IndexRetrospective:
        """See `Fit.retrospective`. With `regions`, as for `index`, each has its runs and rho."""
        return resampling.retrospective(self, peels, self._grid(grid, at, regions), at)

    def leave_out(
        self,
        by: str | None = None,
        grid: GridSource | None = None,
        *,
        at: At = None,
        regions: RegionSource | None = None,
    ) -> pd.DataFrame:
        """See `Fit.leave_out`. With `regions`, as for `index`, each has its rows."""
        return resampling.leave_out(self, by, self._grid(grid, at, regions), at)

    @property
    def _fitted_hauls(self) -> pd.DataFrame:
        """The hauls that a refit has kept."""
        return pd.DataFrame(self.hauls.table[self.definition.weights > 0])

    def _refitted_index(self, grid: Grid, weights: Floats | None = None) -> pd.DataFrame:
        """Return a refit's index by year, any region and response. `weights` are as in `totals`."""
        hauls = self.hauls.behind(self.layout, grid.levels).table
        hauls = hauls[hauls.index.isin(self._fitted_hauls.index)]
        years = sorted(set(hauls["year"].tolist()))
        sums = np.full((len(years), len(grid.areas), len(self._drawn)), np.nan)
        for number, (name, parts) in enumerate(self._drawn.items()):
            if len(parts[-1].part.fitted_data) and hauls[name].any():
                sums[..., number] = totals(parts, grid, years, weights).mean(axis=0)
        rows, responses = pd.Index(years, name="year"), self.hauls.responses
        if not grid.has_regions:
            return pd.DataFrame(sums[:, 0], rows, responses)
        labels = pd.MultiIndex.from_product([grid.areas[1:], responses], names=["region", None])
        return pd.DataFrame(sums[:, 1:].reshape(len(years), len(labels)), rows, labels)

    def split_half(self, splits: int = 5, seed: int = 0, *, at: At = None) -> pd.DataFrame:
        """Measure whether the model's index is nearer the truth than the design-based one.

        Each split puts one haul of every substratum and year in each half. Both indices of one
        half are judged by the design-based index of the other, on the log scale over the years.
        The hyperparameters are held at those of all the hauls. `at` is as for `index`.

        Returns
        -------
        DataFrame
            By age and for ``all`` ages, the variances ``design_error`` and ``model_error``, their
            ``ratio``, and its ``se`` over the splits. Below 1 the model helps. A single age is
            noisy, and its ``model_error`` can even be negative.
        """
        require_count("splits", splits, 2)
        require_count("seed", seed, 0)
        table, cells = self.hauls.table, (grid := self._grid(None, at)).cells
        usable = self.hauls.behind(self.layout, grid.levels).table
        usable = usable[usable["substratum"].isin(cells["substratum"])]
        rng = np.random.default_rng([seed, 5])
        drawn = [usable[half] for _ in range(splits) for half in diagnostics.halves(usable, rng)]
        if drawn[0]["year"].nunique() < 3:
            raise InputError(
                "A split needs three years that have substrata with two hauls or more."
            )
        index = partial(CatchFit._refitted_index, grid=grid)
        tasks = [
            (
                table.index.isin(h.index),
                partial(index, weights=diagnostics.fished_weights(h, cells)),
            )
            for h in drawn
        ]
        by_model = resampling.over_refits(self, tasks)
        by_design = [diagnostics.half_by_design(h, cells, self.hauls.responses) for h in drawn]
        errors = diagnostics.split_half_table(by_model, by_design)
        return self.hauls.labelled(errors).fillna({"age": "all"})

    def cross_validate(
        self,
        specs: Sequence[str | PathLike[str] | CatchSpec] = FAMILIES,
        folds: int = 5,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Compare catch models by how well they predict hauls that were left out.

        Each model takes this fit's rule for what is absent, so that all score the same data. Its
        hyperparameters are held at those of all the hauls. A better score need not mean a better
        index, which `split_half` measures.

        Returns
        -------
        DataFrame
            By age and ``model``: the mean ``log_score`` per haul, its ``difference`` from the
            best model's, and the ``se`` of that difference.
        """
        require_count("folds", folds, 2)
        require_count("seed", seed, 0)
        table, layouts = self.hauls.table, dict[str, Layout]()
        for given in [specs] if isinstance(specs, str | PathLike | CatchSpec) else specs:
            spec = applied_to(load_catch_spec(given), table)[0]
            layout = self.layout.with_spec(spec.replace(absent_below=self.spec.absent_below))
            name = f"{spec.family}: {layout.formulas[-1]}" if spec.name == "formula" else spec.name
            is_raw = not self.hauls.is_per_effort
            if self.hauls.origin and bool(layout.formulas[-1].offsets) != is_raw:
                raise InputError(
                    f"This fit is of {'raw catches' if is_raw else 'catch rates'}, so its rivals "
                    f"need {'an' if is_raw else 'no'} offset. Change {name}."
                )
            if layouts.setdefault(name, layout) is not layout:
                raise InputError(f"Two models are named {name}. Give each its own name.")
        if not layouts:
            raise InputError("specs is empty. Give the catch models to compare.")
        order = np.random.default_rng([seed, 6]).random(len(table))
        fold, tasks = resampling.deal(table[["year"]], folds, order), []
        for name, parts in self._drawn.items():
            own = [self.parts[part.name].posterior for part, _ in parts]
            for layout in layouts.values():
                tasks.append((layout, name, own if layout.spec.is_like(self.spec) else None, fold))
        is_slow = len(tasks) * len(self.parts) * len(table) > resampling.SLOW_ROWS
        label = f"Refitting {self.hauls.title}"
        scores = np.reshape(
            self.cluster.map(diagnostics.held_out_scores, tasks, is_slow, label),
            (-1, len(layouts), len(table)),
        )
        return self.hauls.labelled(
            diagnostics.score_table(scores, self.hauls.responses, [*layouts])
        )

    def index_draws(
        self, grid: GridSource | None = None, *, at: At = None
    ) -> tuple[pd.DataFrame, Floats]:
        """Return rows of ``year`` and ``response``, and the posterior of `index` as (draw, row).

        These are the fit's own draws in their order, with no widening and no error of the key.
        """
        sums = self._totals(cells := self._grid(grid, at))[:, :, 0]
        rows = pd.MultiIndex.from_product([cells.years, self.responses], names=["year", "response"])
        return rows.to_frame(index=False), sums.reshape(len(sums), -1)

    def groups(self, log_likelihood: bool = True, predictive: bool = True) -> dict[str, Any]:
        """See `Fit.groups`. The log likelihood is ``by_haul``, summed over all parts.

        ArviZ takes a group's only variable, so each part's stays under its name as a coordinate.
        With `lists_parts`, as in a file of format 2, those are variables too.
        """
        groups = super().groups(log_likelihood, predictive)
        if log_likelihood:
            parts, hauls = groups["log_likelihood"], self.hauls.table
            total = np.zeros((parts.sizes["chain"], parts.sizes["draw"], len(hauls)))
            for name, positions in zip(self.parts, self.definition.positions(), strict=True):
                total[..., positions] += parts[name].to_numpy()
            parts = parts if self.lists_parts else parts.set_coords([*self.parts])
            by_haul = parts.assign_coords(haul=np.arange(len(hauls)))
            groups["log_likelihood"] = by_haul.assign(by_haul=(("chain", "draw", "haul"), total))
        return groups

    def stored(self) -> dict[str, Any]:
        """See `Fit.stored`. The surveys behind the hauls are not kept."""
        hauls = replace(self.hauls, samples=None)
        return {"hauls": hauls, "layout": self.layout, "posterior": self.posterior}

    @classmethod
    def from_stored(cls, hauls: Hauls, layout: Layout, posterior: Posterior) -> Self:
        """See `storable`."""
        parts = (part for name in hauls.responses for part in layout.parts(name))
        fits = [Fit(part, own) for part, own in zip(parts, posterior.parts.values(), strict=True)]
        return cls(hauls, layout, fits, posterior.run.seed)

    @property
    def _title(self) -> str:
        return f"{self.method_name} fit of the catch model {self.spec.name!r}"

    def __repr__(self) -> str:
        size = count_draws(next(iter(self.parts.values())).posterior.variables)
        lines = [
            f"{self._title}, {counted(size, 'draw')}",
            *notes.description(self.hauls, self.layout),
        ]
        medians = {
            name: fit.hyperparameters.median().rename(lambda k, name=name: k[len(name) + 1 :])
            for name, fit in self.parts.items()
        }
        table = pd.DataFrame(medians).T
        if table.size:
            text = table.to_string(float_format=lambda value: figure(value, 3), na_rep="")
            lines += ["Posterior medians of the hyperparameters:", *text.splitlines()]
        failed = [f"Failed: {each.message}" for each in self.check().failed]
        lines += [*self.notes, *(failed or ["Every check passed."])]
        return printable("\n  ".join(lines))
