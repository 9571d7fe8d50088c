"""The errors that Pierra raises on purpose. Each message names the cause, and is fit to show as it is."""


class PierraError(Exception):
    """A failure that is not the input's fault, such as a store that cannot be written."""


class InputError(PierraError, ValueError):
    """The problem or a setting cannot be used as given."""


class InfeasibleError(InputError):
    """The problem has no solution: no route joins the two nodes, for example."""
