"""Choose an estimator's settings by the gradient of its simulated risk."""
