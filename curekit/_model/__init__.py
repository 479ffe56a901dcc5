"""The cure model: its structures, its likelihood and the population that it describes."""
