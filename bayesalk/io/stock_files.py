"""Which file of a folder holds which table of a stock."""

import os
import re
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from bayesalk.errors import InputError
from bayesalk.io.lowestoft import KINDS, header_code, read_lines

NEEDED = ("cn", "sw", "mo")
#: Groups of names for each file. A later group counts only where no file has an earlier one.
_NAMES: dict[str, list[tuple[str, ...]]] = {
    **{name: [(name, kind.vpa_name)] for name, kind in KINDS.items()},
    "survey": [("survey", "fleet"), ("surveys", "fleets", "tun", "tuning")],
}
#: The header's codes, likewise. FLCore has 25 and 26 for the whole catch, 2 and 3 for landings.
_CODES: dict[str, list[tuple[int, ...]]] = {
    **{name: [(kind.code,)] for name, kind in KINDS.items()},
    "cn": [(25,), (2,)],
    "cw": [(26,), (3,)],
    "survey": [tuple(range(101, 1000))],
}
_DISCARDS, _PLAIN = 22, ("", "")


class StockFiles(NamedTuple):
    """The file of each table and of the ``"survey"``, the index file, and causes for warning."""

    paths: dict[str, Path]
    index_file: Path | None
    warnings: list[str]


def find(source: str | PathLike[str]) -> StockFiles:
    """Find a stock's files, given their folder or the index file that lists them.

    Names come first, since the header's codes are often wrong in the files that SAM reads. The
    names may share a prefix or a suffix, as in ``hake_cn.dat`` and ``ple4-CANUM.txt``.
    """
    path = Path(source)
    if not path.exists():
        raise InputError(f"{source}: no such folder. Give one with cn.dat and the other files.")
    folder = path if path.is_dir() else path.parent
    files = [file for file in sorted(folder.iterdir()) if file.is_file()]
    index = _index_among(files) if path.is_dir() else path
    listed, absent = _listed(index, files) if index else ([], [])
    if index and not listed:
        raise InputError(f"{source}: lists no files. Give a stock's folder, or its index file.")
    plain_catch = _named(files, "cn", _PLAIN) if path.is_dir() else []
    affixes = _PLAIN if plain_catch else _affixes(listed or files, source)
    found = {name: _named(files if plain_catch else listed, name, affixes) for name in _NAMES}
    named = {file for each in found.values() for file in each}
    codes = {file: header_code(file) for file in listed if file not in named}
    paths, warnings = {}, [f"{index}: lists {name}, which is not there." for name in absent]
    for name in _NAMES:
        coded = ([file for file in codes if codes[file] in group] for group in _CODES[name])
        candidates = found[name] or next(filter(None, coded), [])
        candidates = candidates or _named(files, name, affixes) or _named(files, name, _PLAIN)
        what = KINDS[name].description if name in KINDS else "tuning series"
        if len(candidates) > 1:
            raise InputError(
                f"{candidates[0]} and {candidates[1].name} both give the {what}. Keep one."
            )
        if candidates:
            paths[name] = candidates[0]
        elif name in NEEDED:
            raise InputError(
                f"{folder / name}.dat: no such file, under this name or another that is known. "
                f"It must give the {what}."
            )
    discards = [file for file in codes if codes[file] == _DISCARDS]
    if discards and header_code(paths["cn"]) == KINDS["cn"].code:
        warnings.append(
            f"{paths['cn']}: is taken as the whole catch, so the discards in {discards[0].name} "
            "are not added. If it holds landings alone, give their sum as cn.dat."
        )
    return StockFiles(paths, index, warnings)


def _key(file: Path) -> str:
    """Return a name in lower case, without punctuation or the suffix of a text file."""
    name = file.stem if file.suffix.lower() in (".dat", ".txt") else file.name
    return re.sub(r"[\W_]", "", name.casefold())


def _named(files: list[Path], name: str, affixes: tuple[str, str]) -> list[Path]:
    for group in _NAMES[name]:
        keys = {f"{affixes[0]}{each}{affixes[1]}" for each in group}
        if found := [file for file in files if _key(file) in keys]:
            return found
    return []


def _affixes(files: list[Path], source: str | PathLike[str]) -> tuple[str, str]:
    """Return the prefix and suffix that the catch's file shares with those of the biology."""
    counts, catch = {}, {}
    for file in files:
        for match in re.finditer("|".join(_NAMES["cn"][0]), key := _key(file)):
            affixes = key[: match.start()], key[match.end() :]
            counts[affixes] = sum(bool(_named(files, name, affixes)) for name in NEEDED)
            catch[affixes] = file.name
    best = [affixes for affixes in counts if counts[affixes] == max(2, *counts.values())]
    if len(best) > 1:
        raise InputError(
            f"{source}: holds several stocks, with {catch[best[0]]} and {catch[best[1]]}. Give "
            "the index file of one, or keep each in a folder of its own."
        )
    return best[0] if best else _PLAIN


def _index_among(files: list[Path]) -> Path | None:
    """Return the folder's index file. Beside a plain cn.dat, it counts only if it lists that."""
    catch, indices = set(_named(files, "cn", _PLAIN)), []
    for file in files:
        if re.search(r"^index|(index|ind|idx)$", _key(file)) and file.stat().st_size < 2**16:
            listed = _listed(file, files)[0]
            indices += [file] if listed and catch <= set(listed) else []
    if len(indices) > 1 and not catch:
        raise InputError(
            f"{indices[0]} and {indices[1].name} each list a stock's files. Give one of them in "
            "place of the folder."
        )
    return indices[0] if len(indices) == 1 else None


def _listed(index: Path, files: list[Path]) -> tuple[list[Path], list[str]]:
    """Return the files that an index file lists, and the names that it lists in vain.

    FLCore lists each file under the path that it was written to, and Windows ignores case, so
    a file of the same name beside the index file serves too.
    """
    by_name = {file.name.casefold(): file for file in files}
    found, absent = [], []
    for line in read_lines(index)[2:]:
        text = line.strip(" \t\"',;\x1a").replace("\\", "/")
        if re.search(r"\w", text) and not text.startswith("#"):
            stated, beside = index.parent / text, by_name.get(Path(text).name.casefold())
            is_there = os.path.isfile(stated)  # noqa: PTH113 (Path.is_file raises on a long name)
            if is_there and not (beside and Path(text).is_absolute()):
                found.append(stated)
            elif beside:
                found.append(beside)
            else:
                absent.append(text)
    return list(dict.fromkeys(found)), absent
