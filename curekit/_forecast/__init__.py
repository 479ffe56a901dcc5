"""The model behind the forecast: a hazard that wanders, learned from the data and let run on beyond them."""
