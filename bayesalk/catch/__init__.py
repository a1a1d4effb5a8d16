"""The model of the catch over many years, and the index that it gives."""
