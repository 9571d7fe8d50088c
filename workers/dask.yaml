# Dask's settings for a cluster that lasts and spans hosts. start.py adds them to those that every Pierra cluster has
# (SETTINGS in pierra_dist/cluster/local.py: no spilling, no work stealing). Your own Dask files and DASK_* variables
# override both.
distributed:
  scheduler:
    # Generous, because a large factorisation can keep a sound worker silent. A lost host is found sooner, below.
    worker-ttl: 10 minutes
  worker:
    memory:
      # Nothing is spilled, so a paused worker could free nothing and would hold up its job for good.
      pause: false
      # The nanny restarts a worker at this share of its limit, and the job goes on from its last checkpoint.
      terminate: 0.95
  comm:
    timeouts:
      # The kernel answers these probes even while Python is busy, so they tell a lost host from a slow one. At least 11s.
      tcp: 20s
      connect: 20s
