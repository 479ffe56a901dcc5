"""The functions and results that `curekit` exports."""
