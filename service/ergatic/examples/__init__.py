"""Ready requests, shipped in the wheel."""
