"""One analysis a file: request in, response out, with no knowledge of HTTP."""
