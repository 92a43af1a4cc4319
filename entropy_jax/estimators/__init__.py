"""What the families share in going from arrays to an estimate, a covariance and a status."""
