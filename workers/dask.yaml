# Dask's settings for a cluster that lasts and spans hosts. start.py adds them to those that every Pierra cluster has
# (SETTINGS in pierra_dist/cluster/local.py: no spilling, no work stealing). Your own Dask files and DASK_* variables
# override both.
distributed:
  worker:
    memory:
      # Nothing is spilled, so a paused worker could free nothing and would hold up its job for good.
      pause: false
      # The nanny restarts a worker at this share of its limit, and the job goes on from its last checkpoint.
      terminate: 0.95
  comm:
    timeouts:
      # The scheduler also drops the workers of a host that has been unreachable this long (pierra_dist/cluster/hosts.py).
      connect: 20s
