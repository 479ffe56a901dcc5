"""The checks that a family must pass."""
