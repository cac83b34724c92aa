"""Problems to solve, and the dense solution to hold each answer against."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

EMBEDDINGS = (
    "gaussian",
    "srht",
    "countsketch",
    "sparse_sign",
    "uniform",
    "leverage",
    "shrinked_leverage",
    "ridge_leverage",
)
ANY_SHAPE = ("auto", "direct", "pcg", "ihs")
TALL = (*ANY_SHAPE, "classical", "hessian")
WIDE = (*ANY_SHAPE, "chowdhury", "chen")


def suited(X):
    return WIDE if X.shape[0] < X.shape[1] else TALL


@dataclass
class Case:
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None = None
    alpha: float = 1.0
    fit_intercept: bool = True

    @property
    def arguments(self):
        return vars(self)

    def exact(self):
        """Coefficients and intercept, by least squares on the rows stacked on sqrt(alpha) I."""
        X = self.X.toarray() if sparse.issparse(self.X) else self.X
        y = self.y.reshape(len(X), -1)
        weights = np.ones(len(X)) if self.weights is None else self.weights
        x_mean, y_mean = np.zeros(X.shape[1]), np.zeros(y.shape[1])
        if self.fit_intercept:
            x_mean, y_mean = (np.average(v.astype(np.longdouble), 0, weights) for v in (X, y))
        A, b = (np.sqrt(weights)[:, None] * v.astype(float) for v in (X - x_mean, y - y_mean))
        if A.shape[1] > 1000:  # too wide to stack, and used only where well scaled
            coef = np.linalg.solve(A @ A.T + self.alpha * np.eye(len(A)), b).T @ A
        elif self.alpha:
            lengths = np.sqrt((A**2).sum(0) + self.alpha)
            A = np.vstack([A, np.sqrt(self.alpha) * np.eye(A.shape[1])]) / lengths
            b = np.vstack([b, np.zeros((A.shape[1], b.shape[1]))])
            Q, R = np.linalg.qr(A)
            coef = np.linalg.solve(R, Q.T @ b).T / lengths
        else:
            coef = np.linalg.lstsq(A, b, rcond=1e-12)[0].T
        intercept = (y_mean - coef @ x_mean).astype(float)
        return (coef[0], intercept[0]) if len(coef) == 1 else (coef, intercept)


def error(coef, exact):
    """The relative error of the worst target."""
    coef, exact = np.atleast_2d(coef, exact)
    return (np.linalg.norm(coef - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()


def with_spectrum(n, d, values, seed=0):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.standard_normal((k, len(values))))[0] for k in (n, d))
    return (left * values) @ right.T


def planted(X, targets=1, noise=0.5, seed=0, **options):
    """Targets to which every column contributes alike, whatever its scale."""
    rng = np.random.default_rng(seed + 1)
    values = X.toarray() if sparse.issparse(X) else X
    spread = values.std(0)
    standard = (values - values.mean(0)) / np.where(spread > 0, spread, 1)
    y = standard @ rng.standard_normal((X.shape[1], targets)) / np.sqrt(X.shape[1])
    y += 3 + noise * rng.standard_normal(y.shape)
    return Case(X, y[:, 0] if targets == 1 else y, **options)


def make(kind, n, d):
    rng = np.random.default_rng(n + d)
    X = rng.standard_normal((n, d)) + 1
    weights = rng.uniform(0, 3, n) * (rng.random(n) < 0.9)
    match kind:
        case "plain":
            return planted(X, fit_intercept=False)
        case "weighted":
            return planted(X * 10 ** np.linspace(-1, 1, d), targets=3, weights=weights)
        case "sparse":
            X *= rng.random((n, d)) < 0.15
            return planted(sparse.csr_array(X), targets=2, weights=weights)
        case "decaying":
            values = np.logspace(0, -5, min(n, d))
            return planted(with_spectrum(n, d, values), alpha=1e-6)
        case "badly scaled":
            X *= 10 ** rng.uniform(-2, 4, d)
            X[:, 0] = 1.7e9 + 1e6 * rng.random(n)  # Unix times
            return planted(X)


KINDS = ("plain", "weighted", "sparse", "decaying", "badly scaled")
SHAPES = {"tall": (701, 23), "wide": (21, 603)}
