"""The design whose variables are written as expressions."""
