"""The public data that several checks read."""

import re

import numpy as np
import pandas as pd

TABLES = {
    "wine": ("winequality-red.csv", ";", "quality"),
    "housing": ("california_housing.csv", ",", "median_house_value"),
    "gasoline": ("gasoline_nir.csv", ",", "octane"),
}
NIST_WELL_POSED = ["Norris", "NoInt1", "NoInt2", "Longley"]
NIST_DEGREES = {"Pontius": 2, "Filip": 10, **{f"Wampler{i}": 5 for i in range(1, 6)}}


def split(frame, target):
    return frame.drop(columns=target).to_numpy(float), frame[target].to_numpy(float)


def read_table(public_data, name):
    """X and y, of the complete rows and the columns of numbers."""
    file, separator, target = TABLES[name]
    frame = pd.read_csv(public_data / file, sep=separator)
    return split(frame.select_dtypes("number").dropna(), target)


def read_nist(public_data, name):
    """X, y, the certified intercept or None, and the certified coefficients."""
    lines = (public_data / "nist" / f"{name}.dat").read_text().splitlines()
    found = re.findall(r"^\s*B(\d+)\s+(\S+)", "\n".join(lines[30:60]), re.MULTILINE)
    certified = {int(index): float(value) for index, value in found}
    data = np.loadtxt(lines[60:])
    X = data[:, 1:]
    if name in NIST_DEGREES:
        X = X ** np.arange(1, NIST_DEGREES[name] + 1)
    intercept = certified.pop(0, None)
    return X, data[:, 0], intercept, np.array([*certified.values()])
