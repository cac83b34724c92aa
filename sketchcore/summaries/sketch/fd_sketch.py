"""Keep a Frequent Directions sketch of rows (Shi and Phillips 2021, Algorithms 2 and 3)."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sketchcore.rows import Array
from sketchcore.summaries.operators.dropped import Dropped
from sketchcore.summaries.sketch.fd_shrink import Shrink, plan_shrink

MAX_STEPS = 2**32


@dataclass
class Sketch:
    """Up to `2 * size` rows B with `0 <= K - B'B <= shrinkage * I`, for the covariance K.

    `probe` holds random sums of all that was dropped, so that `|probe @ x|^2` is an unbiased
    estimate of `x'(K - B'B)x`. `steps` seeds their signs. Both have the targets as further columns,
    which are mixed like the features but never steer. Arrays are replaced, never written to.
    """

    size: int
    n_features: int
    rows: Array
    probe: Array
    shrinkage: float = 0.0
    steps: int = 0
    is_proven: bool = True  # False once it took in an approximate summary, so that no bound holds

    @property
    def capacity(self) -> int:
        """The most rows that it holds without a shrink."""
        return 2 * self.size

    @property
    def largest_shrink(self) -> int:
        """The most rows that one shrink takes. Fewer shrinks lose less."""
        return 3 * self.size

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.probe.nbytes

    @property
    def magnitude(self) -> float:
        return max(self.shrinkage, *(float(np.vdot(a, a)) for a in (self.rows, self.probe)))

    def copy(self) -> Self:
        return replace(self)

    def scale(self, factor: float) -> None:
        """Multiply the weight of all rows by `factor`."""
        self.rows = self.rows * np.sqrt(factor)
        self.probe = self.probe * np.sqrt(factor)
        self.shrinkage *= factor

    def add(self, Z: Array) -> None:
        """Add rows, and shrink whenever they are more than it holds."""
        n_arrived = len(Z)
        while len(self.rows) + len(Z) > self.capacity:
            room = self.largest_shrink - len(self.rows)
            self.rows, Z = np.concatenate([self.rows, Z[:room]]), Z[room:]
            self._shrink(n_arrived)
        if len(Z):
            self.rows = np.concatenate([self.rows, Z])

    def merge(self, other: "Sketch") -> None:
        """Add another sketch of the same shape."""
        self._add_dropped(other)
        self.add(other.rows)

    def completed(self, dropped: Dropped) -> Dropped:
        """Return `dropped` with whatever more this sketch knows of its discarded rows."""
        return dropped

    def _add_dropped(self, other: "Sketch") -> None:
        """Add what another sketch knows of its discarded rows."""
        if self.steps == 0:
            self.probe, self.steps = other.probe, other.steps
        else:
            # Both probes were drawn with the same seeds; fresh signs make them independent.
            self.steps = (self.steps + other.steps) % MAX_STEPS
            self.probe = self.probe + self._signs(1) * other.probe
        self.shrinkage += other.shrinkage
        self.is_proven &= other.is_proven

    def _shrink(self, n_arrived: int) -> None:
        """Bring the rows within the capacity, after so many have arrived together."""
        self._drop(plan_shrink(self.rows[:, : self.n_features], self.size))

    def _drop(self, shrink: Shrink) -> None:
        """Apply a shrink, and add random sums of what it discards to the probe."""
        Z, size, vectors, lost = self.rows, shrink.size, shrink.vectors, shrink.lost
        # LAPACK's signs differ between processors, and replicas must draw the same probe. So the
        # kept rows face an arbitrary fixed direction, and the dropped ones use the symmetric root.
        facing = np.sqrt(np.arange(2, len(Z) + 2)) @ vectors[:, :size]
        keep = (vectors[:, :size] * np.copysign(np.sqrt(1 - lost[:size]), facing)).T
        drop = (self._signs(len(Z)) @ vectors * np.sqrt(lost / len(self.probe))) @ vectors.T
        mixed = np.concatenate([keep, drop]) @ Z
        self.rows, self.probe = mixed[:size], self.probe + mixed[size:]
        self.shrinkage += shrink.delta

    def _signs(self, columns: int) -> Array:
        """Return the next random signs. They come from a hash, as numpy's generators may change."""
        self.steps = self.steps % MAX_STEPS + 1
        stream = hashlib.shake_128(self.steps.to_bytes(8, "little"))
        draws = np.frombuffer(stream.digest(len(self.probe) * columns), np.uint8)
        return np.where(draws & 1, 1.0, -1.0).reshape(-1, columns)
