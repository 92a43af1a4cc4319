"""What the families share in going from a random key to a sample."""
