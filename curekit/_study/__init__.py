"""Simulated data, and studies of the tests on it."""
