"""Write the relaxation's primal and dual point as a plain Zarr group, for any Zarr reader."""

import os
import shutil
import tempfile
from pathlib import Path

import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.result import Result
from pierra_dist.store.base.places import StoreError


def write_solution(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a `bound_only` result's `primal_factor`, `dual_matrix`, `items` and `equations`, with its figures.

    An earlier solution at `path` is replaced, but nothing else is.
    """
    import zarr

    require_room_for_solution(path := Path(path))
    equations = sp.coo_array(result.sdp_equations)
    arrays = {"primal_factor": result.primal_factor, "dual_matrix": result.dual_matrix(), "items": result.sdp_items}
    arrays |= {"equations/row": equations.row, "equations/column": equations.col, "equations/value": equations.data}
    figures = {"status": result.status, "lower_bound": result.lower_bound, **result.sdp}
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            group = zarr.open_group(Path(folder, "new"), mode="w", attributes=figures)
            for name, array in arrays.items():
                group.create_array(name, data=array)
            shutil.rmtree(path, ignore_errors=True)
            Path(folder, "new").rename(path)
    except OSError as error:
        raise StoreError(f"cannot write the solution to {path}: {error.strerror or error}") from None


def require_room_for_solution(path: Path) -> None:
    own = {"zarr.json", "primal_factor", "dual_matrix", "items", "equations"}
    if path.exists() and not (path.is_dir() and {entry.name for entry in path.iterdir()} in (own, set())):
        raise InputError(f"cannot write the solution to {path}: something else is there; choose another name")
