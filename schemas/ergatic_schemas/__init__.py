"""The wire contract of Ergatic: pydantic models only, one file an analysis."""
