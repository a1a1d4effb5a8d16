"""Copies of a term: one for each level of a column, or one that a covariate multiplies."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError, counted, require_choice
from bayesalk.lgm.priors import Normal, Prior
from bayesalk.lgm.structures import AR1, PROCESSES, Independent, Kronecker, Process
from bayesalk.lgm.terms.base import AT_MEAN, UNSEEN, Term
from bayesalk.lgm.terms.curves import Covariate, Intercept

MOST_STEPS = 1000
MOST_LAGS = 10
"""A step after the last one of a fit depends on so many before it at most."""


def mirrored_normals(seed: str, shape: tuple[int, ...]) -> Floats:
    """Return standard normal values that come in opposite pairs along the last axis."""
    half = np.random.default_rng(zlib.crc32(seed.encode())).normal(size=shape)
    return np.stack([half, -half], axis=-1).reshape(*shape[:-1], -1)[..., : shape[-1]]


class _Copy(Term):
    """A term that is another one in all that its subclass does not change."""

    def __init__(self, term: Term) -> None:
        self.term, self.priors = term, dict(term.priors)
        for member in ("name", "labels", "dimension", "mean", "readable", "shared", "structure"):
            setattr(self, member, getattr(term, member))
        self.weighted_by, self.multiplies = term.weighted_by, term.multiplies
        self.predictor = term.predictor

    @property
    def original(self) -> Term:
        """See `Term.original`."""
        return self.term.original

    def basis(self, rows: pd.DataFrame) -> Any:
        """See `Term.basis`."""
        return self.term.basis(rows)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return self.term.scale(hyper)

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """See `Term.row_weights`."""
        return self.term.row_weights(hyper, basis)


class Varying(_Copy):
    """A `term` times a covariate `x`. Of a field, it is a slope that varies in space."""

    def __init__(self, term: Term, x: Covariate | str | Callable[[pd.DataFrame], Floats]) -> None:
        if term.group or term.weighted_by:
            raise InputError(
                f"The term {term.name} cannot be multiplied by a covariate. Group it afterwards, "
                "and give a field the HSGP basis or a Mesh."
            )
        super().__init__(term)
        self._x = Covariate(x) if isinstance(x, str) else x
        own = getattr(self._x, "columns", None) or (vars(self._x)["column"],)
        self.columns = (*term.columns, *own)
        self.description = f"{term.description}, times {' and '.join(own)}"

    def basis(self, rows: pd.DataFrame) -> Any:
        """See `Term.basis`."""
        basis, x = self.term.basis(rows), np.atleast_2d(self._x(rows))[..., None]
        if not sparse.issparse(basis):
            return basis * x
        basis = sparse.csr_array(basis)
        values = basis.data * np.repeat(x[0, :, 0], np.diff(basis.indptr))
        return sparse.csr_array((values, basis.indices, basis.indptr), basis.shape)


class Grouped(_Copy):
    """A `term` with coefficients of its own at each of the `levels` of a `column`.

    At a level that was not fitted, the coefficients are drawn from their prior. A
    missing level stands for the mean of all levels.

    Parameters
    ----------
    term : Term
        If it is grouped itself, every pair of the two columns' levels has coefficients.
    column : str
    levels : sequence
        The values of the column. Repeats do no harm, so the column itself will do.
    process : {"independent", "rw", "ar1"}, default "independent"
        How the copies depend on each other, by the name of a `Process`. All but the first need
        whole numbers, such as years, and also cover those in between. The term's scale is the sd
        of a step of the random walk, and the stationary sd of the AR(1) process.
    correlation : Prior, optional
        The prior of the AR(1) correlation, which is named as the term with ``_correlation``.
    missing : {"warn", "mean"}, default "warn"
        Whether to warn where a level is missing among the fitted rows.
    """

    def __init__(
        self,
        term: Term,
        column: str,
        levels: Sequence[Any],
        process: str = "independent",
        correlation: Prior = AR1.CORRELATION,
        *,
        missing: str = "warn",
    ) -> None:
        require_choice("process", process, PROCESSES)
        super().__init__(term)
        self.column, self.group, self.process, self.missing = column, column, process, missing
        self.columns, kind = (*term.columns, column), PROCESSES[process]
        self.levels = sorted(set(pd.Series(levels).dropna().tolist()) - {""})
        if not self.levels:
            raise InputError(f"{column} has no value, so its effect cannot be fitted. Drop it.")
        if kind is not Independent:
            self.levels = _steps(self.levels, column, process)
        steps = kind(self.name, len(self.levels))
        own = dict.fromkeys(steps.priors, correlation) if kind is AR1 else steps.priors
        self.priors = {**self.priors, **own}
        self.level_structure = None if kind is Independent else steps
        copies = f"{process} over {counted(len(self.levels), 'level')} of {column}"
        self.description = f"{term.description}, {copies}".removeprefix(", ")
        self._outer = self.levels
        if term.group:
            if term.group == column:
                raise InputError(f"The term {term.name} is grouped by {column} twice. Keep one.")
            self.levels = [(outer, inner) for outer in self._outer for inner in term.levels]
            if self.level_structure or term.level_structure:
                inner = term.level_structure or Independent(self.name, len(term.levels))
                self.level_structure = Kronecker(steps, inner)

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        """See `Term.axes`."""
        return {self.column: self._outer, **self.term.axes} if self.term.group else super().axes

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """See `Term.row_levels`."""
        return rows[self.column].to_numpy(object)[None]

    def level_positions(self, rows: pd.DataFrame) -> Ints:
        """See `Term.level_positions`."""
        levels = self.row_levels(rows)
        position = pd.Index(self._outer, object).get_indexer(levels.ravel()).reshape(levels.shape)
        is_missing = pd.isna(levels) | (levels == "")
        position = np.where(position >= 0, position, np.where(is_missing, AT_MEAN, UNSEEN))
        if not self.term.group:
            return position
        inner = self.term.level_positions(rows)
        if len(bad := np.flatnonzero(((position < 0) | (inner < 0)).any(axis=0))):
            given = ", ".join(f"{k} {v}" for k, v in rows[list(self.columns)].iloc[bad[0]].items())
            raise InputError(
                f"The term {self.name} is grouped twice, and has no level for {given}. Give each "
                f"row a {self.column} and a {self.term.group} that were in the fit."
            )
        return np.asarray(position * len(self.term.levels) + inner)

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        basis, position = self.design(rows), self.level_positions(rows)
        fitted, is_new = self.coefficient_draws(draws), position == UNSEEN
        which, new = pd.factorize(self.row_levels(rows)[is_new])
        position[is_new] = len(self.levels) + which
        table = [*fitted.swapaxes(0, 1), *(self._unseen(draws, fitted, level) for level in new)]
        table += [fitted.mean(axis=1)] if (position == AT_MEAN).any() else []
        effect = np.empty((max(len(basis), len(position), len(fitted)), len(rows), fitted.shape[3]))
        single = np.stack(table, axis=1) if len(self.labels) == 1 else None
        for k, part in enumerate(effect):
            own, at = basis[k % len(basis)], position[k % len(position)]
            if single is not None and not sparse.issparse(own):
                part[:] = own * single[k % len(single), at, 0]
                continue
            for level in np.unique(at):
                part[at == level] = own[at == level] @ table[level][k % len(fitted)]
        return self.weighted(effect, draws, basis)

    def seed_text(self, level: Any) -> str:
        """Return the text that seeds a new level, so that it does not depend on the other rows."""
        return f"{self.name} {level}"

    def _unseen(self, draws: Mapping[str, Floats], fitted: Floats, level: Any) -> Floats:
        """Draw a new level's coefficients from the prior, as (predictor, coefficient, draw)."""
        if not self.priors:
            known = ", ".join(map(str, self.levels))
            raise InputError(f"{self.column} {level} was not in the fit. Give one of: {known}.")
        if not isinstance(self.level_structure, Process):
            return self.mean + self._innovation(draws, fitted, level)
        if isinstance(level, str) or level % 1:
            raise InputError(f"{self.column} is {level!r}. Give a whole number.")
        # Before its first step, a process runs backwards.
        way = 1 if level > self.levels[-1] else -1
        past = [each - self.mean for each in fitted.swapaxes(0, 1)[::way][-MOST_LAGS:]]
        last, lags = self.levels[::way][-1], len(past)
        _steps(sorted([last, level]), self.column, self.process)
        matrix = type(self.level_structure)(self.name, lags + 1).at(draws)
        is_last = matrix.pattern.rows == lags
        *weights, own = matrix.entries[..., is_last].T
        for step in range(last + way, int(level) + way, way):
            pairs = zip(weights, matrix.pattern.columns[is_last], strict=False)
            given = sum(weight * past[column - lags] for weight, column in pairs)
            past = [*past[1:], (self._innovation(draws, fitted, step) - given) / own]
        return np.asarray(self.mean + past[-1])

    def _innovation(self, draws: Mapping[str, Floats], fitted: Floats, level: Any) -> Floats:
        """Draw one copy of the term from its prior, about 0."""
        predictors, _, width, size = fitted.shape
        normals = mirrored_normals(self.seed_text(level), (predictors, width, size))
        if self.structure:
            by_draw = self.structure.at(draws).apply(np.moveaxis(normals, 2, 0), inverse=True)
            normals = np.moveaxis(by_draw, 0, 2)
        scale = self.scale({name: draws[name][:, None] for name in self.priors})
        return np.asarray(normals * np.broadcast_to(scale, (size, width)).T)


def _steps(levels: Sequence[Any], column: str, process: str) -> list[int]:
    """Return every whole number from the first of some sorted levels to the last."""
    if not all(isinstance(each, Real) and float(each).is_integer() for each in levels):
        raise InputError(f"The process {process!r} needs whole numbers in {column}.")
    if levels[-1] - levels[0] >= MOST_STEPS:
        raise InputError(
            f"{column} runs from {levels[0]} to {levels[-1]}, and the process {process!r} takes "
            f"{MOST_STEPS:,} steps at most. Check those two values."
        )
    return list(range(int(levels[0]), int(levels[-1]) + 1))


class Factor(Grouped):
    """An effect for each level of a column.

    With a `Normal` prior the effects are free, as fixed effects are. With the prior of an sd they
    are random effects, and that hyperparameter is named after the column, with ``_sd``.
    """

    def __init__(
        self,
        name: str,
        column: str,
        levels: Sequence[Any],
        prior: Normal | Prior,
        process: str = "independent",
        *,
        sd_name: str = "",
        missing: str = "warn",
    ) -> None:
        intercept = Intercept(name, prior, "effects", sd_name or f"{column}_sd")
        super().__init__(intercept, column, levels, process, missing=missing)
        self.readable = True
