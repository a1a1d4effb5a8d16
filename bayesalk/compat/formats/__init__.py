"""Readers of the file formats that are no longer written: of `fits`, and of a kept `series`."""
