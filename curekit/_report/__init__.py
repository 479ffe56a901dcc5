"""Runs in words, tables and pages."""
