"""The model key: its specification, likelihood, terms, prediction and checks."""
