"""The sections on a catch model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes

from bayesalk import plots
from bayesalk._utils.display import Alert
from bayesalk._utils.notes import of_kind
from bayesalk.catch import families
from bayesalk.catch.effects import FIELD
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import At, GridSource
from bayesalk.catch.index import CatchIndex
from bayesalk.catch.spec import FAMILIES
from bayesalk.errors import counted, holding_warnings
from bayesalk.index.base import Index
from bayesalk.index.comparison import IndexComparison
from bayesalk.index.consistency import FEWEST_YEARS
from bayesalk.io.regions import RegionSource
from bayesalk.plots import style
from bayesalk.plots.indices import unit_label
from bayesalk.report.page import Sections, drawn, folded, panels, shown, tagged
from bayesalk.report.surveys import check_table
from bayesalk.spatial.mesh import Mesh


@dataclass(frozen=True)
class Diagnostics:
    """A fit, and the grid on which its index is judged."""

    fit: CatchFit
    grid: GridSource | None
    at: At
    regions: RegionSource | None = None

    @property
    def _where(self) -> dict[str, Any]:
        return {"grid": self.grid, "at": self.at, "regions": self.regions}

    def sections(
        self, index: CatchIndex, every: Sequence[CatchIndex], peels: int, splits: int, folds: int
    ) -> Sections:
        """Return the sections. The fit's `index` is set against any other of its species."""
        return {
            "Model and checks": self._checks(index),
            "Effects": self._effects(),
            "Residuals": self._residuals(),
            "Does the model help?": self._split_half(splits) if splits else (),
            "Consistency": _consistency(index, every),
            "Retrospective": self._retrospective(index, peels) if peels else (),
            "Leaving out": self._leaving_out(),
            "Families": self._families(folds) if folds else (),
            "Distribution": self._distribution(),
        }

    def _checks(self, index: CatchIndex) -> Iterator[str]:
        fit = self.fit
        yield tagged("pre", repr(fit))
        yield folded("Every check", check_table(fit.check()))
        yield shown(index.key_note)
        if fit.layout.mesh:
            yield drawn("The mesh", _mesh, fit.layout.mesh, fit, tall=True)
        if fit.spec.anisotropy:
            yield shown(fit.anisotropy())
            yield panels("The range by direction", plots.anisotropy, fit)

    def _effects(self) -> Iterator[str]:
        for name in (name for name in self.fit.effect_names if name != "year"):
            yield panels(f"The effect of {name}", plots.catch_effect, self.fit, name)
            if name != FIELD:
                table = self.fit.effects(name)
                is_used = (table.notna() & (table != "")).any()
                yield folded(f"The effect of {name} as a table", table.loc[:, is_used])

    def _residuals(self) -> Iterator[str]:
        fit, hauls = self.fit, self.fit.hauls.table
        yield shown("If the model is right, its residuals follow the grey lines.")
        depth = ["depth"] * ("depth" in hauls and hauls["depth"].nunique() > 1)
        for by in dict.fromkeys(["quantile", "year", "fitted", *fit.factors[:1], *depth]):
            yield panels(f"Residuals by {by}", plots.catch_residuals, fit, by, **self._where)
        yield panels("Residuals by place", plots.catch_residuals, fit, "place")

    def sensitivity(self, index: CatchIndex) -> Iterator[str]:
        """Yield the section on a finer mesh and other families."""
        with holding_warnings():  # The page has those of the index, and the failed checks.
            result = self.fit.sensitivity(**self._where)
        yield from (shown(Alert(each.message)) for each in result.check().failed)
        yield from beside(result, index)

    def _split_half(self, splits: int) -> Iterator[str]:
        table = self.fit.split_half(splits, at=self.at)
        ratio, se = table[["ratio", "se"]].iloc[-1]
        verdict = (
            f"Over {splits} splits of the hauls into halves, the model's error variance is "
            f"{ratio:.2f} times the design-based index's, with a standard error of {se:.2f}."
        )
        yield shown(verdict if ratio < 1 else Alert(f"{verdict} It has not been shown to help."))
        yield shown(table)

    def _retrospective(self, index: CatchIndex, peels: int) -> Iterator[str]:
        peels = max(min(peels, len(self.fit.hauls.years) - 2), 1)
        runs = self.fit.retrospective(peels, **self._where)
        runs.runs.attrs["unit"] = unit_label(Index.at_age(index))
        yield shown(
            f"The model is refitted without up to {counted(peels, 'year')} at the end of the "
            "series. Mohn's rho is the mean relative error that the newest index then had."
        )
        yield shown(runs.rho.reset_index())
        for show in ("index", "change"):
            yield panels(f"The retrospective analysis: {show}", plots.index_refits, runs, show)

    def _leaving_out(self) -> Iterator[str]:
        runs = self.fit.leave_out(**self._where)
        what = f"The index without each {self.fit.factors[0]} in turn."
        yield from (shown(what), panels(what, plots.index_refits, runs))

    def _families(self, folds: int) -> Iterator[str]:
        spec = self.fit.spec
        # Only a delta family takes a formula for each part.
        is_pair = isinstance(spec.formula, tuple)
        names = [name for name in FAMILIES if families.FAMILIES[name].is_delta or not is_pair]
        specs = [spec.replace(family=n, name=n) for n in dict.fromkeys([*names, spec.family])]
        table = self.fit.cross_validate(specs, folds)
        yield shown(
            f"The log score per haul in {folds}-fold cross-validation, with the same terms."
        )
        yield shown(table)

    def _distribution(self) -> Iterator[str]:
        fit, origin = self.fit, self.fit.hauls.origin
        for along in ("lat", "lon"):
            what = f"The centre of gravity in {along}"
            yield panels(what, plots.centre_of_gravity, fit, along, self.grid, at=self.at)
        for label in origin.ages.values() if origin else fit.hauls.responses:
            yield panels(
                f"The density of {label} by year", plots.density_map, fit, label, at=self.at
            )


def _mesh(mesh: Mesh, fit: CatchFit, ax: Axes) -> None:
    title = plots.mesh(mesh, fit.hauls.table, ax=ax).get_title("left")
    ax.set_title(f"{style.plain(fit.hauls.title)}\n{title}", loc="left", fontsize="medium")


def beside(comparison: IndexComparison, index: CatchIndex) -> Iterator[str]:
    """Yield the table and the figure of an index's other versions."""
    if (name := index.hauls.title) not in comparison.title:
        comparison = replace(comparison, title=f"{comparison.title}: {name}")
    comparison.runs.attrs["unit"] = unit_label(Index.at_age(index))
    yield shown(
        "The trend is the root mean square change in the centred log index, and the level is the "
        "change in its mean. Both are in standard errors."
    )
    yield shown(comparison.summary())
    yield panels(comparison.title, plots.index_comparison, comparison)


def _consistency(index: CatchIndex, every: Sequence[CatchIndex]) -> Iterator[str]:
    tables = {"Internal: each age against the next age a year later.": index.consistency()}
    for other in every:
        own, theirs = index.hauls.origin, other.hauls.origin
        if other is not index and own and theirs and own.species == theirs.species:
            tables[f"External: each age against {other.hauls.title}."] = index.consistency(other)
    for heading, table in tables.items():
        yield shown(heading)
        known, need = table.dropna(subset="correlation"), f"{FEWEST_YEARS} pairs of indices"
        yield shown(known if len(known) else f"No age has the {need} that a correlation needs.")
        if 0 < len(known) < len(table):
            yield shown(f"An age is left out unless it has {need} that vary.")
    yield from (shown(Alert(note)) for note in set(of_kind(index.notes, "cohort key")))
