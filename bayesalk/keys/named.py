"""The keys that a user may give by name."""

from bayesalk.errors import InputError
from bayesalk.keys.area import AreaKey
from bayesalk.keys.base import Key
from bayesalk.keys.haul import HaulKey


def as_key(key: Key | str) -> Key:
    """Return the key that a user's argument stands for."""
    if isinstance(key, Key):
        return key
    if isinstance(key, str) and key in ("area", "haul"):
        return AreaKey() if key == "area" else HaulKey()
    given = repr(key) if isinstance(key, str) else f"a {type(key).__name__}"
    raise InputError(f"key is {given}. Give 'area', 'haul', or the result of ALKModel(...).fit().")
