"""The file formats that are no longer written: of `fits`, of a kept `series` and of `designs`."""
