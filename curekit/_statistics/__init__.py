"""From replicates to p-values."""
