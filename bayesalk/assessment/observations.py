"""The survey indices that a stock's model is fitted to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.assessment.fleet import Fleet
from bayesalk.assessment.stock import Stock
from bayesalk.errors import InputError, counted

FEWEST_INDICES = 6


@dataclass(frozen=True)
class Observations:
    """Each positive index within the stock's years and ages.

    Attributes
    ----------
    fleet, year, age : ndarray, shape (index,)
        Positions among the fleets, years and ages.
    timing, centred_age, log_index : ndarray, shape (index,)
    rotation, variance : ndarray
        ``rotation @ log_index`` has independent sampling errors with those variances.
    zeros : int
        How many were left out for being 0.
    catch_timing : float
        When the stock's catch is taken, as a fraction of the year.
    failed_checks : list of str
        The checks that the fits behind the indices failed.
    """

    names: list[str]
    fleet: Ints
    year: Ints
    age: Ints
    timing: Floats
    centred_age: Floats
    log_index: Floats
    rotation: Floats
    variance: Floats
    zeros: int
    notes: list[str]
    catch_timing: float
    failed_checks: list[str]

    @classmethod
    def of(cls, stock: Stock) -> Self:
        """Gather the indices, with a note on each kind that is left out."""
        if not stock.fleets:
            raise InputError(f"{stock.name}: has no tuning series. Add survey.dat, or give fleets.")
        names: list[str] = []
        failed: list[str] = []
        rows, blocks, notes, zeros = [], [], [], 0
        for fleet in stock.fleets:
            within, left_out = _within(fleet, stock)
            values = fleet.index.to_numpy(float)
            used = within & (values > 0)
            if count := int((within & (values <= 0)).sum()):
                zeros += count
                left_out.append(f"{counted(count, 'value')} of 0, which has no logarithm")
            if count := int((within & np.isnan(values)).sum()):
                left_out.append(counted(count, "missing value"))
            if used.sum() < FEWEST_INDICES:
                notes.append(
                    f"{fleet.name} is left out, with {counted(used.sum(), 'usable value')}."
                )
                continue
            notes += [f"{fleet.name}: left out {'; '.join(left_out)}."] if left_out else []
            year, age = np.nonzero(used)
            table = {
                "fleet": len(names),
                "year": fleet.index.index[year] - stock.years[0],
                "age": fleet.index.columns[age] - stock.ages.youngest,
                "timing": np.mean(fleet.timing),
                "centred_age": age - (age.min() + age.max()) / 2,
                "log_index": np.log(values[used]),
            }
            rows.append(pd.DataFrame(table))
            names.append(fleet.name)
            years = fleet.index.index[used.any(axis=1)]
            checks = {year: each for year, each in fleet.failed_checks.items() if year in years}
            failed += replace(fleet, failed_checks=checks).failures()
            if count := int((used & _lacks_variance(fleet)).sum()):
                notes.append(
                    f"{fleet.name}: the fleet's sd is the only error of {counted(count, 'value')} "
                    "with no sampling variance."
                )
            blocks += [_axes(fleet, k, own) for k, own in enumerate(used) if own.any()]
        if not rows:
            raise InputError(
                f"{stock.name}: no tuning series has {FEWEST_INDICES} positive values from "
                f"{stock.years[0]} to {stock.years[1]}. Choose other years or series."
            )
        columns = {str(name): each.to_numpy() for name, each in pd.concat(rows).items()}
        variances, rotations = zip(*blocks, strict=True)
        rotation, variance = linalg.block_diag(*rotations), np.concatenate(variances)
        return cls(
            names,
            **columns,
            rotation=rotation,
            variance=variance,
            zeros=zeros,
            notes=notes,
            catch_timing=stock.catch_timing,
            failed_checks=failed,
        )


def _within(fleet: Fleet, stock: Stock) -> tuple[np.ndarray, list[str]]:
    years, ages, (youngest, plus) = fleet.index.index, fleet.index.columns, stock.ages
    if ages[-1] > plus:
        raise InputError(
            f"{fleet.source or fleet.name}: ages up to {ages[-1]}, but the catch has {plus}+. "
            "Give the series that plus group, or end it below."
        )
    in_years, in_ages = (years >= stock.years[0]) & (years <= stock.years[1]), ages >= youngest
    left_out = [f"{counted((~in_years).sum(), 'year')} outside the assessment"] * (
        not in_years.all()
    )
    left_out += [f"the ages below {youngest}"] * (not in_ages.all())
    if fleet.plus_group and ages[-1] < plus:
        in_ages &= ages < ages[-1]
        left_out.append(f"its plus group {ages[-1]}+, which is not that of the catch")
    return np.outer(in_years, in_ages), left_out


def _lacks_variance(fleet: Fleet) -> np.ndarray:
    """Mark by year and age what has no variance, in a fleet that has covariances."""
    if fleet.covariance is None:
        return np.zeros(fleet.index.shape, bool)
    return np.asarray(np.isnan(np.diagonal(fleet.covariance, 0, 1, 2)))


def _axes(fleet: Fleet, year: int, used: np.ndarray) -> tuple[Floats, Floats]:
    if fleet.covariance is None:
        return np.zeros(used.sum()), np.eye(used.sum())
    place = f"{fleet.name}, {fleet.index.index[year]}: the covariance"
    lacking = _lacks_variance(fleet)[year]
    covariance = np.where(lacking | lacking[:, None], 0, fleet.covariance[year])
    variances, vectors = principal_axes(covariance[np.ix_(used, used)], place)
    return variances, vectors.T


def principal_axes(covariance: Floats, place: str) -> tuple[Floats, Floats]:
    """Return eigenvalues and eigenvectors, or refuse a matrix that is no covariance."""
    if np.isfinite(covariance).all() and np.allclose(covariance, covariance.swapaxes(-1, -2)):
        values, vectors = np.linalg.eigh(covariance)
        if values.min() >= -1e-6 * values.max():
            return np.maximum(values, 0), vectors
    raise InputError(
        f"{place} is not a complete, symmetric, positive semi-definite matrix. Mend it."
    )
