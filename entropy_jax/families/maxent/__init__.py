"""Maximum entropy distributions, and measures of entropy and divergence."""
