"""One sparse matrix with its targets, in each format that can hold it."""

import numpy as np
import scipy.io
from scipy import sparse

from tests.io.reading import form, npz, saved

X = sparse.csr_array([[1.5, 0, 2], [0, 0, 0], [0, -3e-5, 0]])
ROWS = [[1.5, 0, 2, 1], [0, 0, 0, 2], [0, -3e-5, 0, 3]]
CSR = {"data": X.data.tolist(), "indices": [0, 2, 1], "indptr": [0, 2, 2, 3], "shape": [3, 3]}
Y = [1, 2, 3]

FORMS = {
    "svmlight": "1 1:1.5 3:2\n2\n3 2:-3e-5\n",
    "svmlight from 0": "# a comment\r\n+1 qid:4 2:2 0:1.5 # x:y\r\n\r\n2 \r\n3\t1:-3E-05",
    "json": {"X": CSR, "y": Y},
    "flat json": CSR | {"y": Y},
    "npz": npz(**CSR, y=Y),
    "prefixed npz": npz(**{f"X_{key}": value for key, value in CSR.items()}, y=Y),
    **{
        f: form(X=saved(sparse.save_npz, X.asformat(f)), y="1\n2\n3")
        for f in ("csr", "csc", "coo", "dia", "bsr")
    },
    "matrix market": form(X=saved(scipy.io.mmwrite, X), y=saved(scipy.io.mmwrite, np.c_[Y])),
    "npy target": form(X=saved(scipy.io.mmwrite, X), y=saved(np.save, Y)),
}
