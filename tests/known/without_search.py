"""For the tests of the SDP, of branching and of checkpoints, on problems that the compiled searches would settle."""

from functools import partial

import pierra_dist

solve = partial(pierra_dist.solve, compiled_search=False)
