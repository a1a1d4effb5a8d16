"""Fetching Exchange data from ICES's web services, into a cache."""

import re
import time
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from bayesalk._utils.output import replacing
from bayesalk._utils.progress import progress_bar
from bayesalk.errors import InputError, require_choice, require_count, warn
from bayesalk.io.datras.fields import SURVEY_CODES
from bayesalk.io.datras.records import tables_in
from bayesalk.io.limits import Limits
from bayesalk.io.sources import Unpacker

ICES = "https://datras.ices.dk"
FIRST_PAUSE = 2.0
"""The seconds before the first retry. Each further pause is twice as long, up to a minute."""

_TIMEOUTS_PER_REPLY = 10
_PASSING_FAULTS = {408, 425, 429, 500, 502, 503, 504}


class _PassingFaultError(Exception):
    """A failure that another try may get past."""


class _NoRowsError(Exception):
    """A well-formed reply that is empty."""


@dataclass(frozen=True)
class _Request:
    """One record type in one year, and in one quarter unless that is None."""

    service: str
    survey: str
    record: str
    year: int
    quarter: int | None

    def __str__(self) -> str:
        return f"{self.survey} {self.year}{f' Q{self.quarter}' * bool(self.quarter)} {self.record}"

    @property
    def file(self) -> str:
        return str(self).replace(" ", "_") + (".zip" if self.service == "api" else ".xml")

    @property
    def path(self) -> str:
        if self.service == "api":
            return "/Data_products/Download/DATRASDownloadAPI.aspx"
        return f"/WebServices/DATRASWebService.asmx/get{self.record}data"

    @property
    def query(self) -> dict[str, str]:
        query = {
            "survey": self.survey,
            "year": str(self.year),
            "quarter": str(self.quarter or "1:4"),
        }
        return {"recordtype": self.record, **query} if self.service == "api" else query


def download(
    survey: str,
    years: int | Iterable[int],
    quarters: int | Iterable[int] | None = None,
    *,
    folder: str | PathLike[str] | None = None,
    service: str = "api",
    refresh: bool = False,
    timeout: float = 120,
    retries: int = 3,
    url: str = ICES,
    limits: Limits | None = None,
    progress: bool = True,
) -> list[Path]:
    """Download HH, HL and CA records from ICES's DATRAS, for `read_survey`.

    A reply is kept only once it has been read as the records that were asked for, so a second call
    fetches just what is missing. This client has been tested against a stand-in only.

    Parameters
    ----------
    survey : str
        DATRAS's acronym, such as ``"NS-IBTS"`` or ``"BITS"``.
    years : int or iterable of int
    quarters : int or iterable of int, optional
        By default, all that have data.
    folder : path, optional
        Where the files are kept. By default, the user's cache folder.
    service : {"api", "xml"}, default "api"
        The download service, or the much slower XML service.
    refresh : bool, default False
        Fetch again what the folder already holds. ICES revises old years.
    timeout : float, default 120
        The seconds of silence after which a try is given up. A whole reply may take ten times that.
    retries : int, default 3
        Further tries after a time-out, a server's fault or an error page.
    url : str, optional
        The address of the services, for a mirror.
    limits : Limits, optional
    progress : bool, default True

    Returns
    -------
    list of Path

    Raises
    ------
    InputError
        If ICES has no such data, or keeps failing.

    Examples
    --------
    >>> import bayesalk as ba
    >>> files = ba.download("NS-IBTS", 2015, quarters=1, folder="datras")
    >>> ba.read_survey(files, species="cod").title
    'cod 2015 Q1'
    """
    require_choice("service", service, ["api", "xml"])
    require_count("retries", retries, 0, 100)
    if not re.fullmatch(r"\w[\w-]*", str(survey), re.ASCII):
        raise InputError(f"survey is {survey!r}. Give DATRAS's acronym, such as NS-IBTS.")
    if not 0 < timeout < 1e6:
        raise InputError(f"timeout is {timeout}. Give a positive number of seconds.")
    all_years = _whole_numbers("years", years, 1900, 2200)
    every_quarter = [None] if service == "api" else [1, 2, 3, 4]
    asked = every_quarter if quarters is None else _whole_numbers("quarters", quarters, 1, 4)
    client = _Client(
        url.rstrip("/"), _folder(folder, survey), refresh, timeout, retries, limits or Limits()
    )
    paths: list[Path] = []
    with progress_bar("Download", len(all_years) * len(asked), progress) as advance:
        for year in all_years:
            found = {}
            for quarter in asked:
                requests = [_Request(service, survey, r, year, quarter) for r in ("HH", "HL", "CA")]
                found[requests[0]] = client.records(*requests)
                advance()
            empty = [request for request, files in found.items() if not files]
            if empty and (quarters is not None or len(empty) == len(found)):
                raise InputError(_no_rows(empty[0]))
            paths += [path for files in found.values() for path in files]
    return paths


def _no_rows(request: _Request) -> str:
    return (
        f"{request}: ICES's reply has no rows. Check the survey's acronym, year and quarter. A "
        "fault of the service can look the same, so if they are right, try again later."
    )


def _whole_numbers(name: str, given: int | Iterable[int], low: int, high: int) -> list[int]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or not all(value in range(low, high + 1) for value in values):
        raise InputError(f"{name} is {given!r}. Give whole numbers from {low} to {high}.")
    return sorted({int(value) for value in values})


def _folder(given: str | PathLike[str] | None, survey: str) -> Path:
    from platformdirs import user_cache_path

    folder = user_cache_path("bayesalk") / survey if given is None else Path(given)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another.") from None
    return folder


@dataclass(frozen=True)
class _Client:
    url: str
    folder: Path
    refresh: bool
    timeout: float
    retries: int
    limits: Limits

    def records(self, hauls: _Request, catch: _Request, ages: _Request) -> list[Path]:
        """Return the files of one period, or none if it has no hauls."""
        if not (hh := self._fetch(hauls)):
            return []
        if not (hl := self._fetch(catch)):
            raise InputError(_no_rows(catch))
        if not (ca := self._fetch(ages)):
            warn(f"{ages}: ICES's reply has no rows, so there are no aged fish.")
        return [hh, hl, ca] if ca else [hh, hl]

    def _fetch(self, request: _Request) -> Path | None:
        path = self.folder / request.file
        if path.is_file() and not self.refresh:
            return path
        for attempt in range(self.retries + 1):
            time.sleep(min(FIRST_PAUSE * 2 ** (attempt - 1), 60) if attempt else 0)
            try:
                with replacing(path) as scratch:
                    self._receive(request, scratch)
                    self._require_records(request, scratch)
            except _NoRowsError:
                return None
            except _PassingFaultError as error:
                fault = error
            else:
                return path
        raise InputError(
            f"{request}: {fault}, in each of {self.retries + 1} tries. Try again later: what has "
            f"arrived is kept in {self.folder}."
        )

    def _receive(self, request: _Request, path: Path) -> None:
        import requests
        import urllib3

        deadline = time.monotonic() + _TIMEOUTS_PER_REPLY * self.timeout
        address = self.url + request.path
        try:
            with (
                requests.get(address, request.query, stream=True, timeout=self.timeout) as reply,
                path.open("wb") as file,
            ):
                if reply.status_code in _PASSING_FAULTS:
                    raise _PassingFaultError(f"the server answered with status {reply.status_code}")
                if reply.status_code != 200:
                    raise InputError(
                        f"{request}: {address} answered with status {reply.status_code}. Check "
                        "the address, or try the other service."
                    )
                while chunk := reply.raw.read1(2**16, decode_content=True):
                    file.write(chunk)
                    self.limits.require("megabytes", file.tell() / 1e6, request)
                    if time.monotonic() > deadline:
                        raise requests.Timeout
        except (requests.Timeout, urllib3.exceptions.TimeoutError):
            raise _PassingFaultError(f"the reply timed out ({self.timeout:g} s)") from None
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            if isinstance(error, ValueError):
                raise InputError(
                    f"url is {self.url!r}. Give one that starts with https://."
                ) from None
            raise _PassingFaultError(f"the connection to {self.url} failed or broke") from None

    def _require_records(self, request: _Request, path: Path) -> None:
        """Read a reply. The services send their error pages with status 200."""
        try:
            texts = list(Unpacker(self.limits).texts("the reply", None, path))
            tables = [table for text in texts for table in tables_in(text, self.limits)]
        except InputError as error:
            fact = str(error).partition(". ")[0]
            raise _PassingFaultError(
                f"ICES sent an error page or a damaged file ({fact})"
            ) from None
        if not tables and any(text.content.strip() for text in texts):
            start = " ".join(texts[0].content[:80].decode(errors="replace").split())
            raise _PassingFaultError(f"ICES sent an error page that starts with {start!r}")
        if not any(len(rows) for _, rows in tables):
            raise _NoRowsError
        for record, rows in tables:
            # A code that is not known here may well be that of the survey.
            survey = rows["survey"].astype(str).replace(r"^[A-Z]\d{4}$", "", regex=True)
            acronym = SURVEY_CODES.get(request.survey.upper(), request.survey.upper())
            is_asked = (rows["year"] == request.year) & survey.isin(["", acronym])
            if request.quarter:
                is_asked &= rows["quarter"] == request.quarter
            if record != request.record or not is_asked.all():
                raise _PassingFaultError("ICES sent other records than those asked for")
