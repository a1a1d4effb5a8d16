"""From files to surveys."""

from bayesalk.io.read import read_survey, read_surveys

__all__ = ["read_survey", "read_surveys"]
