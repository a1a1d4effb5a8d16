"""Opening a saved fit of any model."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from bayesalk.assessment.fit import StockFit
from bayesalk.biology.model import BiologyFit
from bayesalk.catch.fit import CatchFit
from bayesalk.keys.model.fit import ALKFit
from bayesalk.lgm import Term

KINDS = (ALKFit, BiologyFit, CatchFit, StockFit)
"""A file can name only the classes that have been imported."""


def load_fit(path: str | PathLike[str], *, terms: Sequence[Term] = ()) -> Any:
    """Open a fit that its ``save`` wrote, under any version of PyMC.

    Parameters
    ----------
    path : path
    terms : sequence of bayesalk.lgm.Term, optional
        The model's own terms, if it had any. They are code, which a file never holds.

    Returns
    -------
    Fit
        Of the kind that was saved, such as an `ALKFit`. It predicts exactly as that fit did.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or has a newer format.

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(hauls=100)).survey
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.ALKModel(survey, "length").fit(draws=50).save(f"{folder}/key.nc")
    ...     fit = ba.load_fit(f"{folder}/key.nc")
    >>> fit.spec.name
    'length'
    """
    from bayesalk.lgm import storage

    return storage.load(path, terms)
