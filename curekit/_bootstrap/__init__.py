"""Drawing and fitting replicates under a null model."""
