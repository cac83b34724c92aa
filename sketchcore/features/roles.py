"""Name a table's columns, and choose which are features, targets, weight, time and group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sketchcore.errors import InputError
from sketchcore.features.columns import is_empty
from sketchcore.io.names import (
    Finder,
    comma_list,
    count,
    default_features,
    default_targets,
    first_repeat,
    listing,
    position,
    quote,
    tidy,
)
from sketchcore.io.table import Table
from sketchcore.options import ReadOptions

_LONGEST_NAME = 1000


@dataclass
class Roles:
    """The columns that have each role, as indexes. `names` are the model's names for all."""

    names: list[str]
    inputs: list[int]
    targets: list[int]
    weight: int | None
    categorical: Mapping[int, Sequence[str]]  # with their levels, if those are known
    time: int | None = None
    group: int | None = None
    named: bool = True
    open_ended: bool = False  # the inputs are just what was left, so text among them is no fault
    warnings: list[str] = field(default_factory=list)


def choose_roles(
    table: Table, options: ReadOptions, declared: Mapping[str, Sequence[str]]
) -> Roles:
    """Return a first batch's roles. `declared` has further categorical columns and their levels."""
    header = header_names(table, options) or declared_header(table, options)
    names = header or list(default_features(table.width))
    columns = Finder(names, by_position=header is None)
    targets = find_targets(table, columns, options)
    weight, time, group = (_one(columns, options, option) for option in ("weight", "time", "group"))
    weight = weight if table.weight is None else [table.weight]
    chosen = columns.require(options.features, "features")
    ignored = columns.require(options.ignore, "ignore")
    categorical = columns.require([*options.categorical, *declared], "categorical")
    taken = {"target": targets, "weight": weight, "ignore": ignored}
    taken |= {"time": time, "group": group}
    taken["ignore"] = [index for index in ignored if index not in time + group]
    _check_apart(names, taken | {"features": chosen})
    _check_apart(names, taken | {"categorical": categorical})
    others = {*targets, *weight, *ignored, *time, *group}
    inputs = chosen or [i for i, name in enumerate(names) if name and i not in others]
    if chosen:
        inputs += sorted(set(categorical) - set(chosen))
    levels: dict[int, Sequence[str]] = dict.fromkeys(categorical, ())
    for name, given in declared.items():
        levels |= dict.fromkeys(columns.require([name], "categorical"), given)
    if header is None:
        for index, name in zip(targets, default_targets(len(targets)), strict=True):
            names[index] = name
    roles = Roles(names, inputs, targets, next(iter(weight), None), levels)
    roles.time, roles.group = next(iter(time), None), next(iter(group), None)
    roles.named, roles.open_ended = header is not None, not chosen
    roles.warnings = nameless(table, names)
    if header and table.names is None and not (options.columns or table.targets):
        roles.warnings.append(no_header(names))
    return roles


def find_targets(table: Table, columns: Finder, options: ReadOptions) -> list[int]:
    """Return the columns that a first batch sent as y, or else those that `target` names."""
    targets = list(table.targets) or columns.require(options.target, "target")
    if not targets:
        raise InputError(f"Say which column to predict with target=. {columns.describe()}")
    return targets


def _one(columns: Finder, options: ReadOptions, option: str) -> list[int]:
    """Return the column that an option names, as a list of one or none."""
    name = getattr(options, option)
    found = columns.require([name], option) if name else []
    if len(found) > 1:
        raise InputError(f"{option} names {len(found)} columns. Name one.")
    return found


def header_names(table: Table, options: ReadOptions) -> list[str] | None:
    """Return the names in the header or in the option `columns`, or None if there are none."""
    names = table.names
    if options.columns and table.ordered:
        names = list(map(tidy, options.columns))
        if len(names) != table.width:
            names = [name for given in names for name in comma_list(given)]
        if len(names) != table.width:
            raise InputError(
                f"columns gives {count(len(names), 'name')}, but the table has "
                f"{count(table.width, 'column')}. Give one name per column."
            )
    if names is None:
        return None
    if (twice := first_repeat(filter(None, names))) is not None:
        raise InputError(f"Two columns are named {quote(twice)}. Give each its own name.")
    if len(longest := max(names, key=len, default="")) > _LONGEST_NAME:
        raise InputError(
            f"The name {quote(longest)} is over {_LONGEST_NAME} characters long. Shorten it, or "
            "set delimiter if the columns were not told apart."
        )
    return list(names)


def declared_header(table: Table, options: ReadOptions) -> list[str] | None:
    """Return the names in `features` and `target`, if together they name every column in turn."""
    features, targets = (Finder(()).expand(given) for given in (options.features, options.target))
    if table.targets:
        targets = targets or list(default_targets(len(table.targets)))
    elif any(position(name, table.width) is not None for name in targets):
        return None
    names = [*map(tidy, features + targets), *["(weights)"] * (table.weight is not None)]
    if not features or not targets or len(names) != table.width or first_repeat(names):
        return None
    by_position = table.targets and all(position(n, table.width) is not None for n in features)
    return None if by_position else names


def _check_apart(names: Sequence[str], options: dict[str, list[int]]) -> None:
    seen: dict[int, str] = {}
    for option, indexes in options.items():
        for index in indexes:
            if seen.setdefault(index, option) != option:
                raise InputError(
                    f"Column {quote(names[index])} is named in both {seen[index]} and {option}. "
                    "Take it out of one."
                )


def other_columns(option: str, given: Sequence[str], known: Sequence[str]) -> InputError:
    """Return the refusal of an option that names other columns than the first batch's did."""
    return InputError(
        f"{option} names {listing(given)}, but the model has {listing(known) or 'none'}. "
        f"Leave {option} out, or use a new model."
    )


def no_header(names: Sequence[str]) -> str:
    """Return the warning for a batch that has no header although one was expected."""
    return f"The batch has no header. Its columns were read as {listing(names)}."


def nameless(table: Table, names: Sequence[str]) -> list[str]:
    """Return a warning if a column has data but no name. The first one is taken for an index."""
    lost = [i for i, name in enumerate(names) if i and not name and not is_empty(table.column(i))]
    if not lost:
        return []
    numbers = ", ".join(str(index + 1) for index in lost[:20])
    return [f"Left out for want of a name in the header: column {numbers}."]
