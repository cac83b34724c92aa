"""Rows with every kind of cell, and the identities that effects and explanations must keep."""

from datetime import datetime, timedelta

import numpy as np
from numpy.testing import assert_allclose


def rides(n, seed=0, days=60):
    """Events with numbers, gaps, levels, a mixed column and a time, and a target that bends."""
    rng, events, y = np.random.default_rng(seed), [], []
    for _ in range(n):
        at = datetime(2026, 1, 1) + timedelta(hours=int(rng.integers(24 * days)))
        km, heat, town = rng.uniform(0, 10), rng.normal(15, 5), str(rng.choice(["a", "b", "c"]))
        cells = {"heat": heat, "town": town, "size": "big" if rng.random() < 0.3 else rng.normal()}
        events.append(
            {"at": at.isoformat(), "km": km}
            | {c: v for c, v in cells.items() if rng.random() < 0.85}
        )
        y.append(5 * np.sin(km) + km * (town == "a") + 0.2 * heat + at.hour / 9 + rng.normal())
    return events, np.array(y)


def totals(intercept, contributions):
    """Each row's intercept plus its contributions."""
    return np.asarray(intercept) + [np.sum(list(row.values()), axis=0) for row in contributions]


def _cell(event, column):
    name, _, part = column.partition(":")
    if part and name in event:
        at = datetime.fromisoformat(event[name])
        return {"month": at.month, "weekday": at.isoweekday(), "hour": at.hour}[part]
    return event.get(column)


def _number(point):
    return np.datetime64(point, "us").astype(float) if isinstance(point, str) else point


def _shares(axis, n_knots, cell):
    """How much each point of an axis counts for a cell."""
    if cell in axis[n_knots:]:
        return 1.0 * (np.arange(len(axis)) == n_knots + axis[n_knots:].index(cell))
    knots = list(map(_number, axis[:n_knots]))
    return np.array([np.interp(_number(cell), knots, row[:n_knots]) for row in np.eye(len(axis))])


def assert_tables_give_contributions(terms, events, contributions):
    """Looking learned rows up in the tables, and interpolating, gives their explanation."""
    assert {"*".join(term["columns"]) for term in terms} == set(contributions[0])
    for term in terms:
        looked_up = []
        for event in events:
            value = np.asarray(term["values"])
            sides = list(zip(term["columns"], term["axes"], term["n_knots"], strict=True))
            for column, axis, n_knots in reversed(sides):
                value = value @ _shares(axis, n_knots, _cell(event, column))
            looked_up.append(value)
        key = "*".join(term["columns"])
        assert_allclose(looked_up, [row[key] for row in contributions], atol=1e-7, err_msg=key)


def assert_centred_with_importances(terms, contributions, weights=None):
    """Over the learned rows, each term has a mean of 0, and its importance as its deviation."""
    for term in terms:
        key = "*".join(term["columns"])
        own = np.array([row[key] for row in contributions])
        assert_allclose(np.average(own, 0, weights), 0, atol=1e-8, err_msg=key)
        deviation = np.sqrt(np.average(own**2, 0, weights))
        assert_allclose(term["importance"], deviation, rtol=1e-6, atol=1e-8, err_msg=key)
    largest = [np.max(term["importance"]) for term in terms]
    assert largest == sorted(largest, reverse=True)
