"""Weight, maturity and sex by length and age, and what they make of a survey's catch."""
