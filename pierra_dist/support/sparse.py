"""Sparse matrices as plain data, and the factorisation of a symmetric one."""

from typing import Any

import scipy.sparse as sp
from scipy.sparse.linalg import splu

from pierra_dist.support.arrays import Document, Sparse


def sparse_document(matrix: Sparse) -> Document:
    rows = sp.csr_array(matrix)
    return {"shape": list(rows.shape), "data": rows.data, "indices": rows.indices, "indptr": rows.indptr}


def sparse_from_document(document: Document) -> Sparse:
    return sp.csr_array((document["data"], document["indices"], document["indptr"]), shape=tuple(document["shape"]))


def symmetric_lu(matrix: Sparse) -> Any:
    """Factorise a symmetric matrix as LDL'. SciPy has no sparse Cholesky, so this is LU with diagonal pivots."""
    return splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
