"""Match the columns of a later table with those of a fixed model's first batch."""

from collections.abc import Sequence

from sketchcore.errors import InputError
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.roles import (
    Roles,
    declared_header,
    header_names,
    nameless,
    no_header,
    other_columns,
)
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, comma_list, count, listing, position, quote
from sketchcore.io.table import Table
from sketchcore.options import ReadOptions
from sketchcore.settings import OPEN_ONLY

_OPEN_ONLY = [setting.name for setting in OPEN_ONLY if setting.name in ReadOptions.model_fields]


def match_roles(table: Table, layout: Layout, context: Context) -> Roles:
    """Return the role of each column in a later batch, or in rows to predict."""
    options = context.options
    names, warnings = _model_names(table, layout, context)
    columns = Finder(names, by_position=table.names is None)
    weight = options.weight or layout.weight
    needed = list(layout.inputs)
    if not context.predicting:
        needed += [*layout.targets, *([weight] if weight and table.weight is None else [])]
    by_name = Finder(names)
    n_named = len(layout.inputs) + len(layout.targets)
    found = [*map(by_name.find, needed[:n_named]), *map(columns.find, needed[n_named:])]
    spare = [*layout.targets, *layout.ignored, *columns.expand(options.ignore)]
    spare += filter(None, [options.weight, layout.weight, *layout.time_and_group])
    known = {*found, *map(columns.find, spare), table.weight}
    unknown = [name for index, name in enumerate(names) if name and index not in known]
    indexes = _each_once(needed, found, [] if options.features else unknown, names)
    for index, name in zip(indexes[:n_named], needed, strict=False):
        names[index] = name
    inputs = indexes[: len(layout.inputs)]
    time, group = (by_name.find(name) if name else None for name in (layout.time, layout.group))
    if table.ordered and not context.predicting:  # a record without them is just dropped
        absent = [name for name in layout.time_and_group if by_name.find(name) is None]
        _each_once(absent, [], [], names)
    weight_index = next(iter(indexes[n_named:]), table.weight)
    if context.predicting:
        weight_index = columns.find(weight) if weight and context.wants_weights else None
    return Roles(
        names,
        inputs,
        targets=indexes[len(inputs) : n_named],
        weight=weight_index,
        categorical={i: layout.levels[names[i]] for i in inputs if names[i] in layout.levels},
        time=None if context.predicting else time,
        group=group,
        warnings=warnings + nameless(table, table.names or ()),
    )


def check_options(options: ReadOptions, layout: Layout | None) -> None:
    """Raise `InputError` if the options suit no fixed model, or contradict the first batch's."""
    if given := next((name for name in _OPEN_ONLY if getattr(options, name)), None):
        raise InputError(f"{given} is only for open models. Use a new one, with schema=open.")
    if layout is None:
        return
    if options.drop_first not in (None, layout.drop_first) and layout.levels:
        raise InputError("drop_first differs from the model's first batch. Leave it out.")
    if options.target not in ((), layout.targets):
        positions = _target_positions(options, len(layout.columns))
        if positions and layout.header is not None and not set(options.target) & {*layout.columns}:
            _check_same("target", [layout.columns[at] for at in positions], layout.targets)
        elif layout.named and (layout.header is not None or not positions):
            _check_same("target", options.target, layout.targets)
    for option in ("time", "group"):
        given, kept = getattr(options, option), getattr(layout, option)
        if given and (layout.named or kept is None):
            _check_same(option, [given], [kept] if kept else [])
    if not layout.named and layout.header is not None:
        return  # the other options are positions, which the layout has recorded
    if options.categorical:
        _check_same("categorical", [*options.categorical, *layout.levels], list(layout.levels))
    if layout.named and options.features not in ((), layout.features):
        _check_same("features", [*options.features, *layout.levels], layout.inputs)
    if options.ignore:
        columns = Finder([*layout.inputs, *layout.ignored])
        for name in columns.expand(options.ignore):
            if columns.find(name) in range(len(layout.inputs)):
                raise InputError(
                    f"ignore names {quote(name)}, which is a feature of the model. "
                    "To do without it, use a new model."
                )


def _check_same(option: str, given: Sequence[str], known: Sequence[str]) -> None:
    columns = Finder(known)
    given = columns.expand(given)
    if {columns.find(name) for name in given} != set(range(len(known))):
        raise other_columns(option, given, known)


def _target_positions(options: ReadOptions, width: int) -> list[int]:
    """Return the targets' positions, or nothing unless every target is given as one."""
    found = [position(name, width) for given in options.target for name in comma_list(given)]
    return [] if None in found else list(dict.fromkeys(at for at in found if at is not None))


def _model_names(table: Table, layout: Layout, context: Context) -> tuple[list[str], list[str]]:
    """Return the model's name for each column, and a warning if that took an assumption."""
    names = header_names(table, context.options)
    if names is None and layout.named and layout.header is None:
        names = declared_header(table, context.options)
    if names is None:
        names = _in_order(table, layout, context)
        if layout.header and not table.targets:
            return names, [no_header(names)]
        return names, []
    if len(table.targets) == len(layout.targets) == 1:
        names[table.targets[0]] = layout.targets[0]
    columns = Finder(names)
    if layout.named or not table.ordered or any(columns.find(n) is not None for n in layout.inputs):
        return names, []
    return _renamed(table, names, layout, context.options), [
        "The model's features have no names, so the columns were matched by position."
    ]


def _in_order(table: Table, layout: Layout, context: Context) -> list[str]:
    """Return the column names for a table without a header."""
    targets = set(layout.targets)
    if table.targets:
        beside = layout.targets + ("",) * (table.weight is not None)
        forms = [tuple(name for name in layout.columns if name not in targets) + beside]
        forms = [layout.inputs + beside, *([] if layout.weight else forms)]
    elif layout.header is None:
        forms = _around_targets(table, layout, context)
    elif context.predicting:
        forms = [tuple(name for name in layout.columns if name not in targets), layout.columns]
        forms.insert(1 if table.delimiter and not layout.header else 0, layout.inputs)
    else:
        forms = [layout.columns]
    for form in forms:
        if len(form) == table.width:
            return list(form)
    raise InputError(
        f"The batch has {count(table.width, 'column')} and no header, but the model takes "
        f"{len(forms[0])}: {listing(forms[0])}. Send those, or add a header."
    )


def _around_targets(table: Table, layout: Layout, context: Context) -> list[tuple[str, ...]]:
    """Return the possible column orders for a model whose first batch was arrays or records."""
    positions = _target_positions(context.options, len(layout.inputs) + len(layout.targets))
    if len(positions) == len(layout.targets):
        names = list(layout.inputs)
        for at, target in sorted(zip(positions, layout.targets, strict=True)):
            names.insert(at, target)
        return [tuple(names), *([layout.inputs] if context.predicting else [])]
    if context.predicting:
        return [layout.inputs]
    raise InputError(
        f"The batch has {count(table.width, 'column')} and no header, so it is unclear which is "
        f"{listing(layout.targets)}. Add a header, or give target by position (0 is the first "
        "column, -1 the last)."
    )


def _renamed(table: Table, names: list[str], layout: Layout, options: ReadOptions) -> list[str]:
    """Return the model's names for a header, if the model had no header. Unchanged if unsure."""
    columns = Finder(names)
    given = [columns.find(name) for name in columns.expand(options.target or layout.targets)]
    targets = list(table.targets) or [index for index in given if index is not None]
    if layout.header is False and len(names) == len(layout.columns):
        agree = [layout.columns[index] for index in targets] in ([], list(layout.targets))
        return list(layout.columns) if agree else names
    others = {columns.find(name) for name in columns.expand(options.ignore)}
    others |= {*targets, table.weight, columns.find(options.weight or "")}
    inputs = columns.require(options.features, "features") or [
        index for index, name in enumerate(names) if name and index not in others
    ]
    if len(inputs) != len(layout.inputs) or len(targets) not in (0, len(layout.targets)):
        return names
    renamed = dict(zip([*inputs, *targets], layout.inputs + layout.targets, strict=False))
    return [renamed.get(index, name) for index, name in enumerate(names)]


def _each_once(
    needed: Sequence[str], found: Sequence[int | None], unknown: Sequence[str], names: Sequence[str]
) -> list[int]:
    """Return each needed column's index. Refuses columns that are missing or unknown."""
    owner: dict[int, int] = {}
    for at, index in enumerate(found):
        if index is not None and (index not in owner or names[index] != needed[owner[index]]):
            owner[index] = at
    served = set(owner.values())
    absent = [name for at, name in enumerate(needed) if at not in served]
    if absent and len(set(needed)) < len(needed):
        raise InputError("weight names a feature or target of the model. Name another column.")
    faults = [f"lacks the model's {_columns(absent)}"] if absent else []
    faults += [f"has the unknown {_columns(unknown)}"] if unknown else []
    if faults:
        remedy = "Send the model's columns by their names, and name any others in ignore."
        remedy += " A model with schema=open lets columns come and go."
        raise InputError(f"The batch {' and '.join(faults)}. {remedy}")
    return [index for index in found if index is not None]


def _columns(names: Sequence[str]) -> str:
    return f"column{'s' if len(names) > 1 else ''} {listing(names)}"
