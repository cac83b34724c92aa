"""The error of a prediction that lacks some columns: what those would have contributed."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.named_rows import Indices
from sketchcore.prediction.checks.learned import Unread
from sketchcore.rows import Array

_BLOCK_ROWS = 4096


class Contributions(Protocol):
    """What each column adds to the predictions of the learned rows. A live one asks its summary."""

    def of(self, columns: NDArray[np.bool_] | None) -> "ContributionProducts":
        """Return, as plain data, what is known of at least these columns. None is all of them."""


@dataclass(frozen=True, eq=False)
class ContributionProducts:
    """The mean `products` of the columns' contributions, as (targets, pools, pools).

    A contribution is measured from that of a missing cell. `pool` is each column's pool, or -1.
    A pool is one column, unless there are too many. Then it counts whole if any of it is unread.
    """

    pool: Indices
    products: Array

    def of(self, columns: NDArray[np.bool_] | None) -> Self:
        return self

    def variances(self, unread: Unread) -> Array:
        """Return (rows, targets): the mean square of what each row's unread columns would add."""
        used, shape = np.flatnonzero(self.pool >= 0), (len(self.pool), self.products.shape[1])
        members = sparse.csr_array((np.ones(len(used)), (used, self.pool[used])), shape=shape)
        usually, changes = members.T @ unread.usually, unread.changes @ members
        variances = np.empty((changes.shape[0], len(self.products)))
        for start in range(0, len(variances), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            lacks = 1.0 * (usually + changes[rows].toarray() > 0)
            for target, products in enumerate(self.products):
                variances[rows, target] = ((lacks @ products) * lacks).sum(axis=1)
        return variances.clip(0)
