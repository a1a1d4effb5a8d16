"""The expected catch over cells and years, a few cells at a time so that memory stays bounded."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.catch.definition import Draws, Part
from bayesalk.errors import holding_warnings, warn
from bayesalk.lgm.regression import chunks, count_draws


class Drawn(NamedTuple):
    """A part with draws of its parameters."""

    part: Part
    draws: Draws


def expected(
    parts: Sequence[Drawn], cells: pd.DataFrame, years: Sequence[int]
) -> Iterator[tuple[slice, int, Floats]]:
    """Yield some cells, a year's position, and one response's expected catch as (cell, draw)."""
    levels, told = [part.levels(draws) for part, draws in parts], False
    for some in chunks(len(cells), parts[0].draws):
        by_part = [
            part.means(draws, own, cells[some], years)
            for (part, draws), own in zip(parts, levels, strict=True)
        ]
        for number in range(len(years)):
            with holding_warnings() as held:
                catch = prod(map(next, by_part))
            # Every field of every part would warn of the same far cells.
            if held and not told:
                warn(held[0])
                told = True
            yield some, number, np.asarray(catch)


def totals(
    parts: Sequence[Drawn], cells: pd.DataFrame, weights: Floats, years: Sequence[int]
) -> Floats:
    """Return weighted sums as (draw, year, sum), from weights as ([year,] sum, cell)."""
    weights = np.broadcast_to(weights, (len(years), *weights.shape[-2:]))
    sums = np.zeros((*weights.shape[:2], count_draws(parts[0].draws)))
    for some, year, catch in expected(parts, cells, years):
        sums[year] += weights[year, :, some] @ catch
    return np.moveaxis(sums, -1, 0)


def fitted_catch(parts: Sequence[Drawn]) -> Floats:
    """Return one response's expected catch in each haul, at the parameters' posterior mean."""
    catch = np.ones(len(parts[0].part.hauls))
    for part, draws in parts:
        mean = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        catch *= part.likelihood.mean(part.linear_predictor(mean, part.hauls)[0], mean)[:, 0]
    return catch
