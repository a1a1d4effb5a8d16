"""A copy of a term for each level of a column: independent, or correlated over time."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError, counted, require_choice
from bayesalk.lgm.priors import Beta, Normal, Prior
from bayesalk.lgm.terms.base import AT_MEAN, UNSEEN, Term
from bayesalk.lgm.terms.curves import Intercept

PROCESSES = ("independent", "random-walk", "ar1")
CORRELATION = Beta(alpha=2, beta=2)


def mirrored_normals(seed: str, shape: tuple[int, ...]) -> Floats:
    """Return standard normal values that come in opposite pairs along the last axis."""
    half = np.random.default_rng(zlib.crc32(seed.encode())).normal(size=shape)
    return np.stack([half, -half], axis=-1).reshape(*shape[:-1], -1)[..., : shape[-1]]


class Grouped(Term):
    """A `term` with coefficients of its own at each of the `levels` of a `column`.

    At a level that was not fitted, the coefficients are drawn from their prior. A missing level
    stands for the mean of all levels.

    Parameters
    ----------
    term : Term
    column : str
    levels : sequence
        The values of the column. Repeats do no harm, so the column itself will do.
    process : {"independent", "random-walk", "ar1"}, default "independent"
        How the copies depend on each other. The last two need whole numbers, such as years, and
        also cover those in between. The term's scale is the sd of a step of the random walk, and
        the stationary sd of the AR(1) process.
    correlation : Prior, optional
        The prior of the AR(1) correlation, which is named as the term with ``_correlation``.
    """

    def __init__(
        self,
        term: Term,
        column: str,
        levels: Sequence[Any],
        process: str = "independent",
        correlation: Prior = CORRELATION,
    ) -> None:
        require_choice("process", process, PROCESSES)
        self.term, self.column, self.group, self.process = term, column, column, process
        for member in ("name", "labels", "dimension", "mean", "readable", "shared", "weighted_by"):
            setattr(self, member, getattr(term, member))
        self.columns, self.priors = (*term.columns, column), dict(term.priors)
        self.levels = sorted(set(pd.Series(levels).dropna().tolist()) - {""})
        if not self.levels:
            raise InputError(f"{column} has no value, so its effect cannot be fitted. Drop it.")
        if process != "independent":
            if not all(isinstance(each, int | float) and each % 1 == 0 for each in self.levels):
                raise InputError(f"The process {process!r} needs whole numbers in {column}.")
            self.levels = list(range(int(self.levels[0]), int(self.levels[-1]) + 1))
        if process == "ar1":
            self.priors[f"{self.name}_correlation"] = correlation
        copies = f"{process} over {counted(len(self.levels), 'level')} of {column}"
        self.description = f"{term.description}, {copies}".removeprefix(", ")

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return self.term.basis(rows)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return self.term.scale(hyper)

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """See `Term.row_weights`."""
        return self.term.row_weights(hyper, basis)

    def correlation_root(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.correlation_root`."""
        if self.process == "independent":
            return None
        time = np.arange(len(self.levels))
        lag, is_past = np.abs(time[:, None] - time), np.tri(len(time))
        if self.process == "random-walk":
            return is_past
        rho = hyper[f"{self.name}_correlation"]
        return is_past * rho**lag * (1 - (time > 0) * rho**2) ** 0.5

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each row's level, as (predictor or 1, row)."""
        return rows[self.column].to_numpy(object)[None]

    def level_positions(self, rows: pd.DataFrame) -> Ints:
        """See `Term.level_positions`."""
        levels = self.row_levels(rows)
        position = pd.Index(self.levels, object).get_indexer(levels.ravel()).reshape(levels.shape)
        is_missing = pd.isna(levels) | (levels == "")
        return np.where(position >= 0, position, np.where(is_missing, AT_MEAN, UNSEEN))

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        basis, position = self.design(rows), self.level_positions(rows)
        fitted, is_new = self.coefficient_draws(draws), position == UNSEEN
        which, new = pd.factorize(self.row_levels(rows)[is_new])
        position[is_new] = len(self.levels) + which
        unseen = [self._unseen(draws, fitted, level)[:, None] for level in new]
        table = np.concatenate([fitted, *unseen, fitted.mean(axis=1, keepdims=True)], axis=1)
        size = max(len(basis), len(position), len(table))
        effect = np.empty((size, len(rows), table.shape[-1]))
        for k, part in enumerate(effect):
            own, at, coefficients = (each[k % len(each)] for each in (basis, position, table))
            if own.shape[1] == 1:
                part[:] = own * coefficients[at, 0]
                continue
            for level in np.unique(at):
                part[at == level] = own[at == level] @ coefficients[level]
        return self.weighted(effect, draws, basis)

    def seed_text(self, level: Any) -> str:
        """Return the text that seeds a new level, so that it does not depend on the other rows."""
        return f"{self.name} {level}"

    def _unseen(self, draws: Mapping[str, Floats], fitted: Floats, level: Any) -> Floats:
        """Draw a new level's coefficients from the prior, as (predictor, coefficient, draw)."""
        if not self.priors:
            known = ", ".join(map(str, self.levels))
            raise InputError(f"{self.column} {level} was not in the fit. Give one of: {known}.")
        predictors, _, width, size = fitted.shape
        mirrored = mirrored_normals(self.seed_text(level), (predictors, width, size))
        scale = self.scale({name: draws[name][:, None] for name in self.priors})
        step = mirrored * np.broadcast_to(scale, (size, width)).T
        if self.process == "independent":
            return self.mean + step
        if isinstance(level, str) or level % 1:
            raise InputError(f"{self.column} is {level!r}. Give a whole number.")
        nearer = int(level) + (1 if level < self.levels[0] else -1)
        if nearer in self.levels:
            last = fitted[:, self.levels.index(nearer)]
        else:
            last = self._unseen(draws, fitted, nearer)
        if self.process == "random-walk":
            return last + step
        rho = draws[f"{self.name}_correlation"]
        return self.mean + rho * (last - self.mean) + np.sqrt(1 - rho**2) * step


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
    ) -> None:
        intercept = Intercept(name, prior, "effects", sd_name or f"{column}_sd")
        super().__init__(intercept, column, levels, process)
        self.readable = True
