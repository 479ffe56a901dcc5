"""From a file, a DataFrame or arrays to checked groups of survival times."""
