"""The settings that the families share, and the registry. Nothing here loads JAX."""
