"""Age-length keys. Each gives the probability of every age for a haul and a length."""
