"""The queue of jobs: a scheduler plug-in that decides when each job's task may start, and on which workers."""
