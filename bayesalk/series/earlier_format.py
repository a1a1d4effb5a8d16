"""Resuming a folder that release 0.1 kept.

Its digest of the data cannot be made again, since a survey is now read into more columns. So such
a survey is computed anew, the old file stays beside the new one, and any change is reported.
"""

from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from bayesalk.errors import InputError
from bayesalk.series.record import Record, path_in

NOTABLE_CHANGE = 0.01


def superseding(new: Record, old: Record, folder: Path) -> Record:
    """Copy the old record's file aside, and return the new one with what it must say of that."""
    path = path_in(folder, old.title)
    names = (path.with_name(f"{path.name}.old{number or ''}") for number in count())
    aside = next(name for name in names if not name.exists())
    try:
        aside.write_bytes(path.read_bytes())
    except OSError as error:
        raise InputError(f"{aside}: cannot be written ({error.strerror}). Allow that.") from None
    note = (
        f"An earlier bayesalk had kept this index. It was made anew, and the old is {aside.name}."
    )
    then, now = (each.summary()["index"].to_numpy() for each in (old, new))
    if old.ages != new.ages or then.shape != now.shape:
        change = f"The ages were {old.ages}, and are now {new.ages}."
    elif np.allclose(now, then, rtol=NOTABLE_CHANGE, atol=0):
        return replace(new, notes=(*new.notes, note))
    else:
        largest = np.max(np.abs(now - then) / np.maximum(now, then).clip(min=1e-300))
        change = f"They differ by up to {largest:.0%}, from other data, options or a correction."
    warning = f"{new.title}: {note} {change}"
    return replace(new, notes=(*new.notes, f"{note} {change}"), warnings=(*new.warnings, warning))
