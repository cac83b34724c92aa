"""Convert between the sparse summary and the dense ones, so that they can be merged."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from sketchcore.linalg import EPS, TINY, eigen, norms
from sketchcore.rows import Array, Rows
from sketchcore.summaries.dense.gram import panels
from sketchcore.summaries.operators.dense import Whole
from sketchcore.summaries.operators.sparse import SparseCovariance
from sketchcore.summaries.sketch.summary import SketchedSummary
from sketchcore.summaries.sparse.gram import SparseGram, needs_centring, offset_of, rounded
from sketchcore.summaries.sparse.solve import random_signs
from sketchcore.summaries.summary import Statistics

_POWER_STEPS = 3


def gram_from_exact(found: Statistics, n_rows: int) -> SparseGram | None:
    """Return an exact summary's rows as a sparse Gram matrix, or None if they have no weight."""
    moments, d = found.moments, len(found.moments.cross)
    if not moments.weight:
        return None
    assert isinstance(found.covariance, Whole)
    centred = needs_centring(moments)
    offset = offset_of(moments, centred)
    # For two columns that never met, putting the means back leaves nothing but rounding.
    lengths = np.sqrt(moments.scatter[:d] + offset**2)
    noise = EPS * (8 + 2 * n_rows**0.5)
    matrix, strips = found.covariance.matrix, [sparse.csr_array((0, d))]
    for rows, *_ in panels(d):
        products = np.triu(matrix[rows] + np.outer(offset[rows], offset), rows.start + 1)
        products[abs(products) <= np.outer(noise * lengths[rows], lengths)] = 0
        strips.append(sparse.csr_array(products))
    upper = sparse.csr_array(sparse.vstack(strips))
    columns = np.arange(d, dtype=np.int32)
    return SparseGram(columns, rounded(moments, centred), centred, upper)


def sketch_rows(summary: SketchedSummary, rows: Rows) -> None:
    """Put a few sparse rows, with their final weights, into an empty sketch."""
    rows = rows if rows.weights is None else rows[np.flatnonzero(rows.weights)]
    X = sparse.csr_array(rows.X).toarray()
    summary.moments, Z = summary.moments.with_rows(X, rows.y, rows.weights)
    summary.covariance.add(Z)


def sketch_covariance(summary: SketchedSummary, found: Statistics) -> None:
    """Make an empty sketch stand for a sparse summary with the covariance K.

    Its rows B are the Nystrom approximation on nearly the top eigenvectors, for which B'B never
    exceeds K. The shrinkage is the largest eigenvalue of what is left.
    """
    sketch, moments, covariance = summary.covariance, found.moments, found.covariance
    d, summary.moments = sketch.n_features, moments
    assert isinstance(covariance, SparseCovariance)
    basis = random_signs(d, sketch.size)
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(covariance @ basis)[0]
    image = covariance @ basis
    values, vectors = eigen(basis.T @ image)
    kept = values > 1e-10 * values.max()
    mix = (vectors[:, kept] / np.sqrt(values[kept])).T
    features, targets = mix @ image.T, mix @ (basis.T @ moments.cross)
    if covariance.folded_alpha is not None:
        # A fold's cross moments are adjusted, and may be larger than any rows could give.
        sketch.is_proven, lengths = False, np.sqrt(moments.scatter)
        most = np.outer(lengths[:d], lengths[d:])
        summary.moments = replace(moments, cross=moments.cross.clip(-most, most))
        targets *= np.minimum(lengths[d:] / np.maximum(norms(targets), TINY), 1)
    sketch.rows = np.hstack([features, targets])
    if not values.max():
        return

    def rest(x: Array) -> Array:
        x = x.reshape(d, 1)
        return np.asarray((covariance @ x - features.T @ (features @ x)) / values.max() + 1e-10 * x)

    operator = LinearOperator((d, d), rest, dtype=np.float64)
    largest = eigsh(operator, 1, v0=random_signs(d, 1)[:, 0], tol=1e-3)[0]
    sketch.shrinkage, sketch.steps = 1.01 * float(abs(largest[0]) * values.max()), 1

    # The probe stands for the rows left out: their part along each target, and independent noise.
    probes, t = len(sketch.probe), targets.shape[1]
    lengths = np.sqrt((moments.scatter[d:] - (targets**2).sum(axis=0)).clip(0))
    left = (moments.scatter[:d] - (features**2).sum(axis=0)).clip(0)
    along = (moments.cross - features.T @ targets) / np.where(lengths > 0, lengths, np.inf)
    along = along.clip(-np.sqrt(left)[:, None], np.sqrt(left)[:, None])
    noise = np.sqrt((left - (along**2).sum(axis=1)).clip(0))
    signs = random_signs(probes, d + t) / np.sqrt(probes)
    sketch.probe = signs * np.append(noise, lengths)
    sketch.probe[:, :d] += signs[:, d:] @ along.T
