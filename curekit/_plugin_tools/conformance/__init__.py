"""The checks that a family or a cure structure must pass."""
