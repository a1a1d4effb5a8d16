"""What a fit had while each kind read its own file."""

from collections.abc import Sequence
from typing import Any

from bayesalk.compat import Renamed


class OfFit:
    """See `compat.keeps`."""

    @classmethod
    def from_saved(cls, saved: Any, terms: Sequence[Any] = ()) -> Any:
        """Return what `lgm.storage.load` gave, which is the fit itself. Use `load_fit`."""
        return saved


class OfRun:
    """Released members of `Run`."""

    evenness = Renamed("support_efficiency")
    unfollowed = Renamed("unpredicted")
