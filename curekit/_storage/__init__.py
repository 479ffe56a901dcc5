"""Runs as folders of JSON and Parquet."""
