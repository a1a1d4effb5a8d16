"""A survey and what describes it: its design, species and age groups."""
