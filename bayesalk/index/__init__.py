"""The index of abundance at age, and its uncertainty."""
