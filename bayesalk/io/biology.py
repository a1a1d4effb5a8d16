"""The sex and maturity of a fish, from the codes in which surveys record them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesalk.data.design.definition import MaturityStage
from bayesalk.io.log import ReadingLog
from bayesalk.io.matching import by_country
from bayesalk.io.values import parse_text

# ICES's vocabulary (vocab.ices.dk). In each scale the first stage is immature, and so is Ba of the
# scale of 2018 (SMSF), which is developing but functionally immature.
_SCALES = [
    "1 2 3 4 5", "51 52 53 54 55", "61 62 63 64 65", "A B BB C CA CB D DA DB E", "I M",
    "R1_1 R1_2 R1_3 R1_4", "R2_2 R2_4 R2_6 R2_8", "S1 S2 S3 S4 S5 S6", "RF1 RF2 RF3 RF4 RF5 RF6",
    "IMMATURE MATURE",
]  # fmt: skip
MATURITY: dict[str, MaturityStage] = {
    **{code: rank > 0 for scale in _SCALES for rank, code in enumerate(scale.split())},
    "BA": False,
    **dict.fromkeys(["6", "66", "F"], "unknown"),
}
_NATIONAL_SCALE = "M10"
SEXES = {"F": "F", "FEMALE": "F", "M": "M", "MALE": "M", "B": "F"}
"""DATRAS's B is a female with eggs."""

_UNSEXED = ["", "U", "N", "T", "UNKNOWN"]
UNMAPPED_SHARE = 0.1


def has_foreign_sexes(column: pd.Series, own: Mapping[str, str]) -> bool:
    """Tell a column that has codes of sex, of which none is known."""
    codes = set(column.map(parse_text)) - set(_UNSEXED)
    return bool(codes) and not codes & {*SEXES, *map(parse_text, own)}


def is_mature_or_not(column: pd.Series) -> bool:
    """Tell a column of 1 and 0, or TRUE and FALSE, from stages, among which 1 is immature."""
    codes = set(column.map(parse_text)) - {""}
    return codes in ({"0"}, {"0", "1"}, {"T"}, {"F"}, {"F", "T"})


def with_sex(
    rows: pd.DataFrame, own: Mapping[str, str], record: str, log: ReadingLog
) -> pd.DataFrame:
    """Turn the column ``sex`` into F, M or missing, by a user's `own` codes before the usual."""
    if "sex" not in rows:
        return rows
    codes, known = rows["sex"].map(parse_text), SEXES | {parse_text(k): v for k, v in own.items()}
    is_unmapped = ~codes.isin([*known, *_UNSEXED])
    log.warn(
        rows[is_unmapped],
        record,
        f"the code of sex is not known ({_listed(codes[is_unmapped])})",
        "They count as unsexed. Write F and M, or for plain tables give the setting sexes.",
    )
    return rows.assign(sex=codes.map(known).astype(object).where(lambda sex: sex != "unknown"))


def with_maturity(
    fish: pd.DataFrame, own: Mapping[str, MaturityStage], log: ReadingLog
) -> pd.DataFrame:
    """Add ``mature`` from the stage in ``maturity``, by a user's `own` codes before ICES's.

    A code such as ``DE:5`` is that of one country. Stages of a national scale are not taken for
    ICES's. To use only some stages of a scale would bias the share that is mature, so where many
    of a country's fish have unknown codes, none of its stages is used.
    """
    own = {parse_text(code): stage for code, stage in own.items()}
    codes, known = by_country(fish["maturity"].map(parse_text), fish, own), MATURITY | own
    is_staged, is_national = codes != "", fish.get("maturity_scale") == _NATIONAL_SCALE
    codes = codes.mask(is_staged & is_national & ~codes.isin(own), codes + " of a national scale")
    is_unmapped = is_staged & ~codes.isin(known)
    country = fish.get("country", pd.Series("", fish.index)).fillna("")
    unmapped, staged = (
        (fish["count"] * each).groupby(country).transform("sum")
        for each in (is_unmapped, is_staged)
    )
    is_doubtful = is_staged & ~is_unmapped & (unmapped > UNMAPPED_SHARE * staged)
    mature = codes.map({k: np.nan if v == "unknown" else float(v) for k, v in known.items()})
    effect = "Their maturity is missing. To use them, give the codes under maturity in the design."
    for rows, what in [
        (is_unmapped, f"the maturity code is not known ({_listed(codes[is_unmapped])})"),
        (is_doubtful, "the maturity stage is of a scale that has many unknown codes"),
        (is_staged & ~is_unmapped & mature.isna(), "the maturity stage is abnormal or unknown"),
    ]:
        log.note(fish[rows], "fish", what, effect)
    return fish.assign(mature=mature.astype(float).mask(is_doubtful))


def _listed(codes: pd.Series) -> str:
    return ", ".join(sorted(set(codes))[:12])
