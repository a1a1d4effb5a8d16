"""A kept index in formats 1 to 3.

Format 3 had no replicates and no log errors. Format 2 had only the numbers of all fish, with no
sexes, regions or km2. Format 1 also had no warnings from reading, and had the failed checks among
the notes alone.
"""

import hashlib
import json
import re
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalk._utils.notes import Kind, Note
from bayesalk._utils.output import replacing

if TYPE_CHECKING:
    from bayesalk.series.record import Record

NOTABLE_CHANGE = 0.01

# Release 0.1 wrote these settings of a design or a key into its digests even at their default.
ALWAYS_IN_DIGESTS = {
    *("substrata", "outline", "neighbours", "borrowing_order", "plus_group", "length_limits"),
    *("class_width", "weighted", "day_only", "pooled_key", "format", "quarters", "youngest_age"),
    *("haul_validity", "gears", "ages_from", "weighting", "join", "index_area", "weights"),
    *("species", "matrix", "sd", "power", "prior", "basis", "mesh_km", "sea", "multiplies_field"),
    *("missing", "slope", "segments", "description", "form", "l_star_cm", "spline", "field"),
    *("haul", "covariates", "misreading"),
}

# A phrase from the remedy of each check that could fail when format 1 was written.
_FAILED_IN_FORMAT_1 = re.compile(
    "method='nuts'|skew_correction=True|have not mixed|Take more draws|raise target_accept"
    "|rests mostly on the prior|too few to learn|steepness in the gap|cannot represent that range"
    "|Try another prior|Widen that prior|let long fish be young|such as 'spatial'|Use 'spatial'"
)
_KINDS: dict[str, Kind] = {
    "The key has a cohort effect": "cohort key",
    "from the other years. The interval allows": "other years",
    "aged fish were read as younger": "pooled ages",
}


def with_kind(text: str) -> Note:
    """Give a note the kind that its words show, from a file that had no kinds."""
    return Note(text, next((kind for words, kind in _KINDS.items() if words in text), None))


def kept_index(document: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a record. For a damaged one, raise anything but an `InputError`."""
    stored, file_format = document["record"], document["bayesalk_format"]
    checksum = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    # The checksum left the format's number out, so that is held against the fields.
    shown = 3 if "quantity" in stored else 2 if "failed_checks" in stored else 1
    if document["sha256"] != checksum or file_format != shown:
        raise ValueError("The checksum differs.")
    fields = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
    numbers = dict.fromkeys(["index", "se", "lower", "upper"], float)
    fields["table"] = pd.DataFrame(fields["table"]).astype(numbers)
    for name in ("covariance", "key_errors"):
        if fields.get(name) is not None:
            fields[name] = np.array(fields[name])
    if file_format == 1:
        fields["failed_checks"] = tuple(filter(_FAILED_IN_FORMAT_1.search, fields["notes"]))
    return fields | {"notes": tuple(map(with_kind, fields["notes"])), "format": file_format}


def superseding(new: "Record", old: "Record", folder: Path) -> "Record":
    """Copy the old record's file aside, and return the new one with what it must say of that.

    An earlier release's digest of the data cannot be made again, since a survey is now read into
    more columns. So such a survey is computed anew, and any change is reported.
    """
    from bayesalk.series.record import path_in

    path = path_in(folder, old.title)
    names = (path.with_name(f"{path.name}.old{number or ''}") for number in count())
    aside = next(name for name in names if not name.exists())
    with replacing(aside) as scratch:
        scratch.write_bytes(path.read_bytes())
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
