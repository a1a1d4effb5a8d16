"""Rules for which fish are aged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError, require_choice, require_count, require_number


@dataclass(frozen=True, init=False)
class Scheme:
    """How many otoliths are taken from each length group.

    Parameters
    ----------
    width_cm : float or dict, default 1
        The width of the groups, counted from 0 cm. A dict gives the width from each of several
        lengths on: ``{0: 5, 60: 2}`` has 5 cm groups below 60 cm, and 2 cm groups from there.
    per_group : int or None, default 1
        The otoliths per group. None takes as many as the survey did.
    per : {"haul", "area"}, default "haul"
        ``"area"`` is a quota per area, which the hauls fill in a random order. The North Sea
        survey's old rule for cod is ``Scheme(1, 8, "area")``.
    every : int, default 1
        Read ages only every so many years, which needs a key that the years share. The last pilot
        year is the one furthest from a reading. ``Scheme(1, None, every=2)`` reads as the survey
        did, but in every second year.
    """

    widths: tuple[tuple[float, float], ...]
    per_group: int | None
    per: str
    every: int

    def __init__(
        self,
        width_cm: float | Mapping[float, float] = 1,
        per_group: int | None = 1,
        per: str = "haul",
        every: int = 1,
    ) -> None:
        widths = dict(width_cm) if isinstance(width_cm, Mapping) else {0: width_cm}
        for start, width in widths.items():
            require_number("The length at which a width starts", start)
            require_number("width_cm", width, 1)
        if 0 not in widths:
            raise InputError(f"width_cm is {width_cm!r}. Give the width from 0 cm too.")
        require_choice("per", per, ["haul", "area"])
        if per_group is not None or per == "area":
            require_count("per_group", per_group, 1)
        require_count("every", every, 1)
        pairs = tuple(sorted((float(start), float(width)) for start, width in widths.items()))
        vars(self).update(widths=pairs, per_group=per_group, per=per, every=every)

    def groups(self, lengths: Floats) -> Ints:
        """Return the group of each length in cm, numbered from 0 without gaps."""
        starts, widths = np.array(self.widths).T
        part = np.searchsorted(starts, lengths + 1e-9) - 1
        step = np.floor((lengths - starts[part]) / widths[part] + 1e-9)
        return np.unique(starts[part] + step * widths[part], return_inverse=True)[1]

    def reads(self, years_before_last: int) -> bool:
        """Return whether ages are read in a year."""
        return (years_before_last + 1) % self.every == 0

    @property
    def width_cm(self) -> float | str:
        """The width, or several as text, such as ``5/60:2``."""
        (_, first), *later = self.widths
        if not later:
            return int(first) if first.is_integer() else first
        return "/".join([f"{first:g}", *(f"{start:g}:{width:g}" for start, width in later)])

    def __str__(self) -> str:
        if self.every > 1:
            return (
                f"{Scheme(dict(self.widths), self.per_group, self.per)}, every {self.every} years"
            )
        if self == AS_TAKEN:
            return "as taken"
        (_, first), *later = self.widths
        groups = f"{first:g} cm" + "".join(f" ({w:g} from {start:g})" for start, w in later)
        return f"{self.per_group or 'as many'} per {groups}{' and area' * (self.per == 'area')}"

    def __repr__(self) -> str:
        return f"<Scheme: {self}>"


AS_TAKEN = Scheme(1, None)
