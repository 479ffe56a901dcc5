"""The built-in families. Each is an ordinary plugin, loaded by its entry point."""
