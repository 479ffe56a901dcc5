"""The built-in test statistics. Each is an ordinary plugin, loaded by its entry point."""
