"""DATRAS Exchange data, in each of its vintages."""
