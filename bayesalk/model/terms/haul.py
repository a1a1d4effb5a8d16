"""The effect of each haul."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import counted
from bayesalk.model.spec import HaulSpec
from bayesalk.model.terms.base import Term

SAME_PLACE_DEGREES = 0.05


class HaulEffect(Term):
    """An independent effect per haul. At a haul with no aged fish it is drawn from its prior."""

    name, level, dimension = "haul_effect", "haul", "haul"

    def __init__(self, spec: HaulSpec, hauls: pd.DataFrame) -> None:
        self._hauls, self.multiplies = hauls, "field" if spec.multiplies_field else None
        self.labels, self.priors = hauls["haul"].tolist(), {"haul_sd": spec.sd}
        self.description = f"independent effects of {counted(len(hauls), 'haul')}"

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper["haul_sd"]

    def _positions(self, rows: pd.DataFrame) -> Ints:
        """Find each row among the fitted hauls, or give -1. A namesake elsewhere is a new haul."""
        position = pd.Index(self.labels).get_indexer(rows["haul"])
        for axis in rows.columns.intersection(["lat", "lon"]):
            gap = np.abs(self._hauls[axis].to_numpy()[position] - rows[axis].to_numpy())
            position[gap > SAME_PLACE_DEGREES] = -1
        return np.asarray(position)

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        position = self._positions(rows)
        effect = draws[self.name].transpose(1, 2, 0)[:, position]
        for name, new in rows.groupby(rows["haul"].where(position < 0)).indices.items():
            effect[:, new] = self.unseen(draws, name)[:, None]
        return effect
