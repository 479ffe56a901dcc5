"""The checks that a family, a cure structure or a statistic must pass."""
