"""`Axis`: the points at which a curve, or one side of a pair, has its values."""

from dataclasses import dataclass

from sketchcore.rows import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """The points of one `variable`: its rising `knots`, then its sorted `levels`, then a gap."""

    variable: str
    knots: Array
    levels: tuple[str, ...] = ()
    has_gap: bool = False
