"""Where and for how long a request runs: in the server, in a worker, as a job or on a cluster."""
