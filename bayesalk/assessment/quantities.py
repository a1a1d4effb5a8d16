"""What is reported of a stock."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.storage import storable
from bayesalk.assessment.stock import Stock
from bayesalk.errors import InputError


@storable("stock reporting")
@dataclass(frozen=True)
class Reporting:
    """A stock, with the first age of its old group and the ages of its mean fishing mortality."""

    stock: Stock
    old_age: int
    f_ages: tuple[int, int]

    @classmethod
    def of(cls, stock: Stock, old_age: int | None, f_ages: tuple[int, int] | None) -> Self:
        """Check the ages, or choose them."""
        youngest, plus = stock.ages
        first, last = f_ages or ((youngest + 1, plus - 2) if plus - youngest > 2 else stock.ages)
        if not youngest <= first <= last <= plus:
            raise InputError(f"f_ages is {f_ages}. Give a range within the ages {stock.ages}.")
        return cls(stock, stock.ages.old(old_age), (int(first), int(last)))

    @property
    def title(self) -> str:
        """The stock's name, years and ages."""
        stock = self.stock
        return f"{stock.name}, {stock.years[0]} to {stock.years[1]}, ages {stock.ages}"

    def values(self, catch: Floats, survivors: Floats, mortality: Floats) -> dict[str, Floats]:
        """Return each quantity by (..., year) or (..., year, age)."""
        stock, youngest = self.stock, self.stock.ages.youngest
        numbers, fishing = catch + survivors, np.log1p(catch / survivors)
        spawning = numbers * stock.table("sw").to_numpy() * stock.table("mo").to_numpy()
        for name, rate in {"pf": fishing, "pm": mortality}.items():
            if name in stock.table_names:
                spawning = spawning * np.exp(-stock.table(name).to_numpy() * rate)
        first, last = (age - youngest for age in self.f_ages)
        return {
            "ssb": spawning.sum(axis=-1),
            "old": numbers[..., self.old_age - youngest :].sum(axis=-1),
            "recruits": numbers[..., 0],
            "mean_f": fishing[..., first : last + 1].mean(axis=-1),
            "numbers": numbers,
            "fishing_mortality": fishing,
        }
