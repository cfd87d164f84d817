"""Maximum likelihood for inspection data: the likelihood, its peak, and confidence limits."""
