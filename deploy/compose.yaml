# A scheduler, two workers and their store on one host. See docs/cluster.md.
#
#   docker compose --file deploy/compose.yaml up --build --detach
#   docker compose --file deploy/compose.yaml run --rm client submit --grid 20 --omega 3
#
# The scheduler's port is not published: only these containers and their host can reach it.
name: pierra

x-pierra: &pierra
  image: pierra
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - jobs:/jobs

services:
  scheduler:
    <<: *pierra
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: /opt/pierra/workers/start.py scheduler --host scheduler --private-network --dashboard-address scheduler:8787
    ports:
      - 127.0.0.1:8787:8787
    healthcheck:
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://scheduler:8787/health')"]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

  worker:
    <<: *pierra
    command: /opt/pierra/workers/start.py worker tcp://scheduler:8786 --private-network --nworkers 1 --memory-limit 4GiB
    deploy:
      replicas: 2
      resources:
        limits:
          memory: 4500M
    depends_on:
      scheduler:
        condition: service_healthy
    restart: unless-stopped

  client:
    <<: *pierra
    profiles: [client]
    entrypoint: [pierra]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
      PIERRA_STORE: /jobs
    volumes:
      - jobs:/jobs
      - ${PIERRA_DATA:-../examples}:/data:ro
    working_dir: /data

volumes:
  jobs:
