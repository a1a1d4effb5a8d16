"""Released members of the classes in `bayesalk.data`."""

from bayesalk.compat import Renamed


class OfSurvey:
    """Those of `Survey`."""

    remarks = Renamed("messages")
