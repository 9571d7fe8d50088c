"""Dask runs this in each scheduler and worker as it starts, so that the first job need not wait for these."""

from distributed import Scheduler, Worker


def dask_setup(server: Scheduler | Worker) -> None:
    if isinstance(server, Scheduler):
        from pierra_dist.cluster import hosts
        from pierra_dist.cluster.dashboard import board

        board.dask_setup(server)
        server.add_plugin(hosts.HostWatch(server))
    else:
        import pierra_dist.jobs.service  # noqa: F401  (the driver, and with it the solver)
        from pierra_dist.support.compiled import compile_all

        compile_all("pierra_dist.kernels.sdp")
