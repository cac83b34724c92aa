"""A table whose levels arrive late, and scikit-learn's fit of it."""

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from tests.batch.serving import ok

READING = {"target": "price", "categorical": "town", "weight": "w", "ignore": "id"}


def homes(n=90, seed=0):
    """The first third has one town, and the town that sorts first comes last."""
    rng = np.random.default_rng(seed)
    town = np.repeat(["Oslo", "Tromso", "Bergen"], -(-n // 3))[:n]
    area, age = rng.uniform(30, 120, n).round(2), rng.integers(0, 50, n)
    price = 3 * area - age + 40 * (town == "Oslo") + rng.normal(size=n)
    columns = {"id": range(n), "area": area, "town": town, "price": price.round(3), "age": age}
    return pd.DataFrame(columns | {"w": rng.integers(1, 4, n)})


def design(frame, drop_first=False):
    towns = ["Bergen", "Oslo", "Tromso"][drop_first:]
    dummies = {f"town={town}": 1.0 * (frame.town == town) for town in towns}
    return pd.DataFrame({"area": frame.area, **dummies, "age": frame.age})


def ridge(frame, alpha=1.0, drop_first=False):
    return Ridge(alpha).fit(design(frame, drop_first), frame.price, frame.w)


def csv(frame, **form):
    return frame.to_csv(index=False, **form)


def upload_in_thirds(service, frame, **reading):
    first, second, third = (csv(frame.iloc[rows]) for rows in np.array_split(range(len(frame)), 3))
    params = READING | reading | {"more": True}
    dataset = ok(service.http.post("/v1/datasets", params=params, content=first), 201)["id"]
    ok(service.http.post(f"/v1/datasets/{dataset}/rows", params=params, content=second))
    ok(service.http.post(f"/v1/datasets/{dataset}/rows", content=third))
    return dataset
