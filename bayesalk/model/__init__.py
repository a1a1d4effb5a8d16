"""The spatial continuation-ratio key: specification, terms, PyMC graph and fit."""
