"""The errors that Pierra raises on purpose. Each message names the cause, and is fit to show as it is."""

import shlex
import sys


class PierraError(Exception):
    """A failure that is not the input's fault, such as a store that cannot be written."""


class InputError(PierraError, ValueError):
    """The problem or a setting cannot be used as given."""


class InfeasibleError(InputError):
    """The problem has no solution: no route joins the two nodes, for example."""


class CertificateError(PierraError):
    """A certificate does not prove what it claims. `part` is the faulty place, such as `tree[0].steps[1].kept`."""

    def __init__(self, part: str, reason: str) -> None:
        super().__init__(part, reason)
        self.part, self.reason = part, reason

    def __str__(self) -> str:
        return f"the certificate is rejected at {self.part}: {self.reason}"


def install_command(extra: str) -> str:
    """The command that installs an extra. It names this Python, since another one's pip would not find Pierra."""
    return f"{shlex.quote(sys.executable)} -m pip install 'pierra-dist[{extra}]'"
