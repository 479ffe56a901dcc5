"""The whole analysis of a data set, from its groups to a run."""
