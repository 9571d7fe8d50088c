"""NumPy's scalars, as users hand them over.

Turn one into Python's own scalar where it enters. It is not JSON, arithmetic with it keeps its narrow type and so may
overflow or lose digits, and its `repr` names its type.
"""

from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """The value with Python's scalars in place of NumPy's, also within a tuple."""
    if isinstance(value, np.floating):
        return float(value)  # `item` would leave a long double as it is.
    if isinstance(value, np.number | np.bool_ | np.character):
        return value.item()
    return tuple(map(plain, value)) if type(value) is tuple else value


def as_label(value: object) -> str:
    """The text by which a node, an arc or a variable is known. That of a tuple does not depend on its parts' types."""
    return str(plain(value) if type(value) is tuple else value)
