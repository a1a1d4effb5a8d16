"""What a fit had while each kind read its own file."""

from collections.abc import Sequence
from typing import Any


class OfFit:
    """See `compat.keeps`."""

    @classmethod
    def from_saved(cls, saved: Any, terms: Sequence[Any] = ()) -> Any:
        """Return what `lgm.storage.load` gave, which is the fit itself. Use `load_fit`."""
        return saved
