"""How many otoliths and hauls an index needs, by resampling a survey under other plans."""
