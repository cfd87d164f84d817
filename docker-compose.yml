# The service alone:       docker compose up
# With jobs on a cluster:  ERGATIC_DASK_ADDRESS=tcp://scheduler:8786 docker compose --profile cluster up
x-ergatic: &ergatic
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped

services:
  ergatic:
    <<: *ergatic
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    stop_grace_period: 30s
    environment:
      ERGATIC_API_KEYS: ${ERGATIC_API_KEYS:-}
      ERGATIC_DASK_ADDRESS: ${ERGATIC_DASK_ADDRESS:-}

  # Whoever reaches the scheduler can run code on the cluster, so its port is not published.
  scheduler:
    <<: *ergatic
    profiles: [cluster]
    command: [dask, scheduler, --no-dashboard]
    healthcheck: {disable: true}

  worker:
    <<: *ergatic
    profiles: [cluster]
    command: [dask, worker, "tcp://scheduler:8786", --no-dashboard]
    depends_on: [scheduler]
    volumes: ["kernels:/data"]
    healthcheck: {disable: true}
    deploy: {replicas: 2}

volumes:
  data:
  kernels:
