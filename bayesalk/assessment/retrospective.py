"""How an assessment's last year is revised as later years come in."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from bayesalk._utils.display import Displayed
from bayesalk.lgm.resampling import IndexRetrospective


@dataclass(frozen=True, eq=False, repr=False)
class Retrospective(Displayed):
    """Fits that end in earlier years. Get one from `StockModel.retrospective`.

    Attributes
    ----------
    runs : DataFrame
        ``ssb``, ``old``, ``recruits`` and ``mean_f`` by ``year`` and ``peel``, which is the number
        of years that were removed.
    failed : tuple of int
        The peels that did not converge. They still count in `rho`.
    """

    runs: pd.DataFrame
    failed: tuple[int, ...]

    @property
    def rho(self) -> pd.Series:
        """Mohn's (1999) rho: the mean relative gap of each peel's last year from the full fit."""
        runs = self.runs.set_index(["peel", "year"])
        changes = runs.div(runs.loc[0], level="year") - 1
        table = pd.concat({"index": runs.stack(), "change": changes.stack()}, axis=1)
        return IndexRetrospective(table.reset_index()).rho.rename_axis(None)

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Mohn's rho over {self.runs['peel'].max()} peels"
        yield self.rho.to_frame().T
        yield from (f"Peel {peel} did not converge." for peel in self.failed)
