"""Each kind of model → Chain, one file a kind."""
