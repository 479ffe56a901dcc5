"""The built-in cure structures. Each is an ordinary plugin, loaded by its entry point."""
