"""Write a `Predictor` as versioned plain data or JSON, and read it back.

The data is a tree of dicts, lists, strings, numbers and numpy arrays. Each object is a dict of
its fields, and its name in `_CLASSES` under "kind". So the fields' names are part of the format.
Fields with `compare=False` are caches, and are left out.
"""

import dataclasses
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from sketchcore import fast_json
from sketchcore.classes import Class
from sketchcore.curves.axis import Axis, Side
from sketchcore.curves.basis import Basis
from sketchcore.errors import StateError
from sketchcore.feature_lookup import FeatureLookup
from sketchcore.prediction.checks.fixed import LearnedFeatures
from sketchcore.prediction.checks.open import LearnedColumns
from sketchcore.prediction.contributions import ContributionProducts
from sketchcore.prediction.curves import Curves
from sketchcore.prediction.intervals import Noise, Uncertainty
from sketchcore.prediction.inverse import FactoredInverse
from sketchcore.prediction.predictor import Predictor
from sketchcore.prediction.probabilities import Probabilities
from sketchcore.prediction.projected_inverse import ProjectedInverse
from sketchcore.prediction.quantiles import Shape, Spread
from sketchcore.prediction.terms import Lines, NamedLines

VERSION = 3

_CLASSES: dict[str, Any] = {
    "lines": Lines,
    "named_lines": NamedLines,
    "curves": Curves,
    "basis": Basis,
    "side": Side,
    "axis": Axis,
    "lookup": FeatureLookup,
    "uncertainty": Uncertainty,
    "noise": Noise,
    "inverse": FactoredInverse,
    "projected_inverse": ProjectedInverse,
    "contributions": ContributionProducts,
    "learned_features": LearnedFeatures,
    "learned_columns": LearnedColumns,
    "probabilities": Probabilities,
    "spread": Spread,
    "shape": Shape,
}
_KINDS = {cls: kind for kind, cls in _CLASSES.items()}
_PARTS = "terms", "uncertainty", "learned", "calibration", "spreads", "earlier_terms"
_DTYPES = {"f": np.float64, "i": np.intp, "b": np.bool_}


def to_data(predictor: Predictor) -> dict[str, Any]:
    """Return the predictor, pinned, as data that names no class."""
    predictor = predictor.pinned()
    return {
        "version": VERSION,
        "layout": predictor.layout and predictor.layout.model_dump(mode="json"),
        **{part: _written(getattr(predictor, part)) for part in _PARTS},
        "log_target": predictor.log_target,
        "classes": list(map(list, predictor.classes)),
    }


def from_data(data: dict[str, Any]) -> Predictor:
    """Return the predictor that `to_data` wrote. Raises `StateError` for a newer version."""
    if data["version"] > VERSION:
        raise StateError(
            f"The fit has format version {data['version']}, which is newer than this release "
            f"reads ({VERSION}). Upgrade ridgestream."
        )
    return Predictor(
        **{part: _read(data[part]) for part in _PARTS},
        layout=data["layout"] and _layout(data["layout"]),
        log_target=data["log_target"],
        classes=tuple(Class(*pair) for pair in data["classes"]),
    )


def to_json(predictor: Predictor) -> bytes:
    """Return `to_data` as JSON, in which an array is its kind of number, shape and values."""

    def array(values: Any) -> dict[str, Any]:
        return {
            "dtype": values.dtype.kind,
            "shape": values.shape,
            "values": values.ravel().tolist(),
        }

    return fast_json.dumps(to_data(predictor), default=array)


def from_json(text: bytes | str) -> Predictor:
    """Return the predictor that `to_json` wrote. The text must be trusted."""
    return from_data(fast_json.loads(text))


def _written(value: Any) -> Any:
    if isinstance(value, list | tuple) and value and dataclasses.is_dataclass(value[0]):
        return list(map(_written, value))
    if not dataclasses.is_dataclass(value):
        return value.item() if isinstance(value, np.generic) else value
    names = [field.name for field in dataclasses.fields(value) if field.compare]
    return {"kind": _KINDS[type(value)], **{name: _written(getattr(value, name)) for name in names}}


def _read(data: Any) -> Any:
    if isinstance(data, list) and data and isinstance(data[0], dict):
        return list(map(_read, data))
    if not isinstance(data, dict):
        return data
    if "dtype" in data:
        return np.array(data["values"], _DTYPES[data["dtype"]]).reshape(data["shape"])
    fields = {name: _read(value) for name, value in data.items()}
    return _CLASSES[fields.pop("kind")](**fields)


def _layout(fields: dict[str, Any]) -> Any:
    from sketchcore.features import AnyLayout  # here, as most pickled fits have none

    return TypeAdapter(AnyLayout).validate_python(fields)
