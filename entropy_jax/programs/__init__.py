"""Compile array functions, keep them, and run them on a device in batches."""
