"""Arrays in their binary formats."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.phrases import listed
from pierra_dist.readers.files import FileName, parsing, split_name


def read_array(name: FileName) -> Any:
    """A .npy, .npz, Matrix Market or Zarr array, or None for any other file. A dense one stays on disk if it can."""
    path, part = split_name(name)
    suffix = path.name.lower().removesuffix(".gz").rpartition(".")[2]
    if path.is_dir() or suffix == "zarr":
        import zarr

        with parsing(name, "a Zarr array (name one within a group as STORE#ARRAY)"):
            array: Any = zarr.open_array(path, path=part or "", mode="r")
    elif suffix == "npy":
        with parsing(name, "a NumPy array"):
            array = np.lib.format.open_memmap(path, mode="r")
    elif suffix == "npz":
        with parsing(name, "a NumPy archive"), path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            if {"format", "shape", "data"} <= set(archive):
                array = sp.load_npz(path)
            elif part in archive or (part is None and len(archive) == 1):
                array = archive[part or archive.files[0]]
            else:
                raise InputError(f"{path} holds {listed(archive.files)}; name one, as in '{path}#{archive.files[0]}'")
    elif suffix in ("mtx", "mm"):
        from scipy.io import mminfo, mmread

        with parsing(name, "Matrix Market"):
            if mminfo(path)[4] == "pattern":
                raise InputError(f"{name} holds only a pattern of entries, without their values")
            array = mmread(path)
    else:
        return None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array
