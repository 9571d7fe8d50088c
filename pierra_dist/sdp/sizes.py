"""The orders of an SDP at which another way of running it pays. docs/performance.md has the measurements."""

DECISIVE_ORDER = 400
"""Above this a split that settles many items, with Frank-Wolfe in each branch, is cheaper than the SDP."""
SMALL_ORDER = 800
"""Below this neither compiled kernels nor row blocks repay their overhead."""
QUICK_ORDER = 2000
"""Up to this a certificate takes less than a second."""
BLOCKED_ORDER = 2500
"""Below this a round of tasks costs more than a second worker saves."""
SPLIT_ORDER = 6000
"""From this, sharing the thin algebra saves more than its five further tasks a step cost."""
CLUSTER_ORDER = 6000
"""From this, worker processes are expected to repay their start."""

BYTES_PER_ENTRY = 36
"""Peak memory over order²: C in both precisions, two iterates, and a certificate's N, Λ and Cholesky factor."""
