"""One folder for each family of estimators. No family imports another."""
