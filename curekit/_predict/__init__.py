"""Predictions, with intervals, from the record of a fit."""
