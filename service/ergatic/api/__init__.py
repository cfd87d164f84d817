"""The HTTP side: routes, bodies, problems, access and metrics."""
