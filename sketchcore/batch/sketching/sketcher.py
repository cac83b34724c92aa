"""Draw sketches of a problem's tall matrix, with any embedding, within the memory allowance."""

import numpy as np

from sketchcore.batch.hessian_inverse import Hessian, Inverse, SingularSketchError
from sketchcore.batch.matrices.design_matrix import Design, blocks, column_squares
from sketchcore.batch.options import Embedding
from sketchcore.batch.run import Run
from sketchcore.batch.sketching import embeddings
from sketchcore.batch.sketching.embeddings import Embed
from sketchcore.rows import Array

_OBLIVIOUS: dict[Embedding, Embed] = {
    "gaussian": embeddings.gaussian,
    "srht": embeddings.srht,
    "countsketch": embeddings.countsketch,
    "sparse_sign": embeddings.sparse_sign,
}
CANNOT_GROW = (
    "It needs a larger sketch than max_solve_bytes allows. Raise alpha, or use the solver auto."
)
_PROBES = 32  # estimates each leverage score to about 25%


class Sketcher:
    """A source of sketches of `B`. In place of one as large as the data, it uses the data."""

    def __init__(self, B: Design, embedding: Embedding, run: Run) -> None:
        self._B = B
        self._embedding = embedding
        self._run = run
        self._scores: dict[tuple[int, float], Array] = {}

    def fits(self, size: int) -> bool:
        return self._run.fits(self._held_rows(size), self._B.shape[1])

    def hessian(self, size: int, alpha: float) -> Hessian:
        """Return the Hessian of a new sketch. Only ridge-leverage sampling depends on `alpha`."""
        self._require(size)
        if size >= self._B.shape[0]:
            return Hessian(self._B, "data", reuse=self._run.is_path)
        return Hessian(Design(self.draw(size, alpha)[0]), "sketch", reuse=self._run.is_path)

    def draw(self, size: int, alpha: float, *others: Array) -> list[Array]:
        """Return `S B` for a new embedding `S`, followed by `S` times each of the others."""
        self._require(size)
        oblivious = _OBLIVIOUS.get(self._embedding)
        embed = oblivious or embeddings.sampling(self._probabilities(size, alpha))
        return apply(embed, self._B, size, self._run.rng, *others)

    def _held_rows(self, size: int) -> int:
        n_rows, order = self._B.shape
        return size if size < n_rows else order

    def _require(self, size: int) -> None:
        remedy = "Lower sketch_size, or use the solver auto."
        self._run.require(self._held_rows(size), self._B.shape[1], "A sketch", remedy)

    def _probabilities(self, size: int, alpha: float) -> Array:
        n_rows, order = self._B.shape
        uniform = np.full(n_rows, 1 / n_rows)
        if self._embedding == "uniform":
            return uniform
        if self._embedding == "ridge_leverage" and alpha > 0:
            key = min(4 * order, max(size, 64)), alpha
        else:
            key = 4 * order, 0.0
        if key not in self._scores:
            self._scores = {key: self._leverage(*key)}
        scores = self._scores[key]
        probabilities: Array = scores / scores.sum() if scores.any() else uniform
        if self._embedding == "shrinked_leverage":
            probabilities = (probabilities + uniform) / 2
        return probabilities

    def _leverage(self, pilot_size: int, alpha: float) -> Array:
        """Approximate each row's `b' (B'B + alpha I)^-1 b`, after Drineas et al. (2012).

        A pilot sketch stands in for the Hessian `H`. For `w` drawn with covariance `H`, the
        mean square of `b' H^-1 w` is the score.
        """
        B, rng = self._B, self._run.rng
        pilot = Sketcher(B, "sparse_sign", self._run).hessian(pilot_size, alpha)
        probes = pilot.B.tdot(rng.standard_normal((pilot.B.shape[0], _PROBES)))
        probes += np.sqrt(alpha) * rng.standard_normal(probes.shape)
        directions = least_norm_inverse(pilot, alpha).solve(probes)
        scores = np.zeros(B.shape[0])
        for part in blocks(_PROBES, B.shape[0]):
            scores += column_squares(B.dot(directions[:, part]).T)
        return np.minimum(scores / _PROBES, 1.0)


def apply(
    embed: Embed, B: Design, size: int, rng: np.random.Generator, *others: Array
) -> list[Array]:
    """Embed `B` and the others. The shift of `B` is embedded apart, and taken off afterwards."""
    if not B.shift:
        return embed([B.stored, *others], size, rng)
    left, right = B.shift
    sketch, embedded_left, *rest = embed([B.stored, left[:, None], *others], size, rng)
    for part in blocks(size, 8 * len(right)):
        sketch[part] -= embedded_left[part] * right
    return [sketch, *rest]


def least_norm_inverse(hessian: Hessian, alpha: float) -> Inverse:
    """Return the inverse if there is one, and otherwise the pseudo-inverse."""
    try:
        return hessian.inverse(alpha)
    except SingularSketchError:
        return hessian.pseudo_inverse(alpha)
