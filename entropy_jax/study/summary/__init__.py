"""From stored replications to statistics with Monte Carlo errors."""
