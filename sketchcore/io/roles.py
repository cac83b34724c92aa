"""Which column of a table is what: chosen for the first batch, matched by name for later ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.layout import Layout, default_features, default_targets
from sketchcore.io.names import Finder, comma_list, count, first_repeat, listing, position, quote
from sketchcore.io.options import ReadOptions
from sketchcore.io.table import Table
from sketchcore.io.values import is_empty


@dataclass
class Roles:
    """Indexes into the table's columns. `names` are the model's names for them."""

    names: list[str]
    inputs: list[int]
    targets: list[int]
    weight: int | None
    categorical: set[int]
    named: bool = True
    open_ended: bool = False  # the inputs are just what was left, so text among them is no fault
    warnings: list[str] = field(default_factory=list)


def choose_roles(table: Table, options: ReadOptions, declared: Iterable[str]) -> Roles:
    """For a first batch. `declared` names further categorical columns."""
    header = header_names(table, options) or _declared_header(table, options)
    names = header or list(default_features(table.width))
    columns = Finder(names, by_position=header is None)
    targets = list(table.targets) or columns.require(options.target, "target")
    if not targets:
        raise InputError(f"Say which column to predict with target=. {columns.describe()}")
    weight = columns.require([options.weight], "weight") if options.weight else []
    if len(weight) > 1:
        raise InputError(f"weight names {len(weight)} columns. Name one.")
    weight = weight if table.weight is None else [table.weight]
    chosen = columns.require(options.features, "features")
    ignored = columns.require(options.ignore, "ignore")
    categorical = columns.require([*options.categorical, *declared], "categorical")
    taken = {"target": targets, "weight": weight, "ignore": ignored}
    _check_apart(names, taken | {"features": chosen})
    _check_apart(names, taken | {"categorical": categorical})
    others = {*targets, *weight, *ignored}
    inputs = chosen or [i for i, name in enumerate(names) if name and i not in others]
    if chosen:
        inputs += sorted(set(categorical) - set(chosen))
    if header is None:
        for index, name in zip(targets, default_targets(len(targets)), strict=True):
            names[index] = name
    roles = Roles(names, inputs, targets, next(iter(weight), None), set(categorical))
    roles.named, roles.open_ended = header is not None, not chosen
    roles.warnings = _nameless(table, names)
    return roles


def match_roles(table: Table, layout: Layout, context: Context) -> Roles:
    """For a later batch, or for rows to predict."""
    options = context.options
    names, warnings = _later_names(table, layout, context)
    columns = Finder(names)
    weight = options.weight or layout.weight
    if weight and not layout.named and columns.find(weight) is None:
        weight = layout.weight or weight
    needed = list(layout.inputs)
    if not context.predicting:
        needed += [*layout.targets, *([weight] if weight and table.weight is None else [])]
    found = [columns.find(name) for name in needed]
    spare = [*layout.targets, *layout.ignored, *columns.expand(options.ignore), weight or ""]
    known = {*found, *map(columns.find, spare), table.weight}
    unknown = [name for i, name in enumerate(names) if name and i not in known]
    indexes = _each_once(needed, found, [] if options.features else unknown, names)
    for index, name in zip(indexes, needed, strict=True):
        names[index] = name
    inputs, rest = indexes[: len(layout.inputs)], indexes[len(layout.inputs) :]
    targets, weights = rest[: len(layout.targets)], rest[len(layout.targets) :]
    categorical = {index for index in inputs if names[index] in layout.levels}
    weight_index = None if context.predicting else next(iter(weights), table.weight)
    roles = Roles(names, inputs, targets, weight_index, categorical)
    roles.warnings = warnings + _nameless(table, table.names or ())
    return roles


def check_options(options: ReadOptions, layout: Layout) -> None:
    """A later batch may repeat the options of the first, but not contradict them."""
    if options.drop_first not in (None, layout.drop_first) and layout.levels:
        raise InputError("drop_first differs from the model's first batch. Leave it out.")
    if options.target == layout.targets and not (
        options.features or options.categorical or options.ignore
    ):
        return
    if options.target and layout.named:
        _check_same("target", options.target, layout.targets)
    elif options.target and layout.header is False:
        _check_same("target", _by_position(options.target, layout), layout.targets)
    if not layout.named:
        return
    if options.features and options.features != layout.features:
        _check_same("features", [*options.features, *layout.levels], layout.inputs)
    if options.categorical:
        _check_same("categorical", [*options.categorical, *layout.levels], list(layout.levels))
    if options.ignore:
        columns = Finder([*layout.inputs, *layout.ignored])
        for name in columns.expand(options.ignore):
            if columns.find(name) in range(len(layout.inputs)):
                raise InputError(
                    f"ignore names {quote(name)}, which is a feature of the model. "
                    "To do without it, use a new model."
                )


def _check_same(option: str, given: Sequence[str], settled: Sequence[str]) -> None:
    columns = Finder(settled)
    given = columns.expand(given)
    if {columns.find(name) for name in given} != set(range(len(settled))):
        raise InputError(
            f"{option} names {listing(given)}, but the model has {listing(settled) or 'none'}. "
            f"{columns.nearest(given[0]) if given else ''}Leave {option} out, or use a new model."
        )


def _by_position(given: Sequence[str], layout: Layout) -> list[str]:
    """Name the positions as the first batch did. Other names are the table's to explain."""
    indexes = [position(n, len(layout.columns)) for name in given for n in comma_list(name)]
    return [layout.columns[i] for i in indexes if i is not None] or list(layout.targets)


def header_names(table: Table, options: ReadOptions) -> list[str] | None:
    names = table.names
    if options.columns and table.ordered:
        names = list(options.columns)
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
    return list(names)


def _declared_header(table: Table, options: ReadOptions) -> list[str] | None:
    """Without a header, features and target that are no positions name the columns in turn."""
    names = [name for given in options.features + options.target for name in comma_list(given)]
    if not options.features or len(names) != table.width or first_repeat(names):
        return None
    return None if all(position(name, table.width) is not None for name in names) else names


def _later_names(table: Table, layout: Layout, context: Context) -> tuple[list[str], list[str]]:
    """The table's column names in the model's terms, and a warning if they went by position."""
    names = header_names(table, context.options)
    if names is not None and table.targets and (table.names is None or not layout.named):
        names = None
    if names is None:
        names = _in_order(table, layout, context)
        if layout.header and not table.targets:
            return names, [f"The batch has no header. Its columns were read as {listing(names)}."]
        return names, []
    if table.targets and len(table.targets) == len(layout.targets) == 1:
        names[table.targets[0]] = layout.targets[0]
    columns = Finder(names)
    if layout.named or not table.ordered or any(columns.find(n) is not None for n in layout.inputs):
        return names, []
    return _rename(names, layout, context), [
        "The model's features have no names, so the columns were matched by position."
    ]


def _in_order(table: Table, layout: Layout, context: Context) -> list[str]:
    if table.targets:
        forms = [layout.inputs + layout.targets + ("",) * (table.weight is not None)]
    elif context.predicting:
        apart = {*layout.targets}
        without = tuple(name for name in layout.columns if name not in apart)
        forms = [layout.inputs, layout.columns, without]
    else:
        forms = [layout.columns]
    for form in forms:
        if len(form) == table.width:
            return list(form)
    raise InputError(
        f"The batch has {count(table.width, 'column')} and no header, but the model takes "
        f"{len(forms[0])}: {listing(forms[0])}. Send those, or add a header."
    )


def _rename(names: list[str], layout: Layout, context: Context) -> list[str]:
    """Give a table with a header the names of a model that was fitted without one."""
    options, columns = context.options, Finder(names)
    if layout.header is False and len(names) == len(layout.columns) and not options.target:
        return list(layout.columns)
    targets = [columns.find(name) for name in columns.expand(options.target or layout.targets)]
    others = {columns.find(n) for n in [*columns.expand(options.ignore), options.weight or ""]}
    inputs = columns.require(options.features, "features") or [
        i for i, name in enumerate(names) if name and i not in others and i not in targets
    ]
    if layout.header is False and len(names) == len(layout.columns):
        if targets != [layout.columns.index(name) for name in layout.targets] and any(
            index is not None for index in targets
        ):
            return names
        return list(layout.columns)
    if len(inputs) != len(layout.inputs) or len(targets) != len(layout.targets):
        return names
    renamed = dict(zip([*inputs, *targets], layout.inputs + layout.targets, strict=True))
    return [renamed.get(index, name) for index, name in enumerate(names)]


def _each_once(
    needed: Sequence[str], found: Sequence[int | None], unknown: Sequence[str], names: Sequence[str]
) -> list[int]:
    """Refuse missing and unknown names. A column serves one name: its own, before a near one."""
    owner: dict[int, str] = {}
    for name, index in zip(needed, found, strict=True):
        if index is not None and (index not in owner or names[index] == name):
            owner[index] = name
    absent = [n for n, i in zip(needed, found, strict=True) if i is None or owner[i] != n]
    faults = []
    if absent:
        faults.append(f"lacks the model's {_columns(absent)}")
    if unknown:
        faults.append(f"has the unknown {_columns(unknown)}")
    if faults:
        remedy = "Send the model's columns by their names, and name any others in ignore."
        raise InputError(f"The batch {' and '.join(faults)}. {remedy}")
    if len(owner) < len(needed):
        raise InputError("weight names a feature or target of the model. Name another column.")
    return [index for index in found if index is not None]


def _columns(names: Sequence[str]) -> str:
    return f"column{'s' if len(names) > 1 else ''} {listing(names)}"


def _check_apart(names: Sequence[str], options: dict[str, list[int]]) -> None:
    seen: dict[int, str] = {}
    for option, indexes in options.items():
        for index in indexes:
            if seen.setdefault(index, option) != option:
                raise InputError(
                    f"Column {quote(names[index])} is named in both {seen[index]} and {option}. "
                    "Take it out of one."
                )


def _nameless(table: Table, names: Sequence[str]) -> list[str]:
    """The first column without a name is an index. Any other that holds data gets a warning."""
    lost = [i for i, name in enumerate(names) if i and not name and not is_empty(table.column(i))]
    if not lost:
        return []
    numbers = ", ".join(str(index + 1) for index in lost[:20])
    return [f"Left out for want of a name in the header: column {numbers}."]
