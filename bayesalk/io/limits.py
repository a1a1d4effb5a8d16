"""How much input is read before it is refused."""

from pydantic import Field, PositiveInt

from bayesalk._utils.settings import Settings
from bayesalk.data.ages import OLDEST_AGE
from bayesalk.errors import InputError


class Limits(Settings):
    """Limits on input. The defaults leave room for all of NS-IBTS since 1965, several times over.

    Attributes
    ----------
    megabytes : int
        The size of all files together, unpacked.
    compression : int
        How many times larger than its packed size a big member of an archive may be. DATRAS
        downloads have about 20.
    rows : int
        The lines of one file, and the aged fish of one survey.
    length_classes : int
        From the shortest to the longest fish of one survey.
    oldest_age : int
        In years. Fish above it are left out and counted, as databases use 99 for "unreadable".
    """

    megabytes: PositiveInt = 2000
    compression: PositiveInt = 200
    rows: PositiveInt = 20_000_000
    length_classes: PositiveInt = 2000
    oldest_age: int = Field(default=OLDEST_AGE, ge=1, le=1000)

    def require(self, limit: str, amount: float, place: object) -> None:
        """Refuse an amount that is past a limit."""
        if amount > getattr(self, limit):
            raise InputError(
                f"{place}: {amount:,.0f} is past the limit on {limit.replace('_', ' ')}, which is "
                f"{getattr(self, limit):,}. If the data are right, raise it with "
                f"limits=ba.Limits({limit}=N), or --limit {limit}=N."
            )
