"""The name under which a level or a group is listed stands for that level or group."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sketchcore.features import OpenLayout, group_name, new_open_layout
from sketchcore.features.layouts.fixed import Layout
from tests.io.reading import seeded

TRICKY = "ßẞſİıǰΐΰẖᾳͅﬁǅ™℃㎒\u00b4\u0301\u0308\u0323\u0345\u0307\u200b\u00ad\u00a0\u3000\u2028\0 \t"
PIECES = [*TRICKY, *"aJ01.,-+eT:", "NA", "True", "2026-01-31T00:00", "1.50"]
CELLS = st.one_of(
    st.lists(st.sampled_from(PIECES), max_size=5).map("".join),
    st.text(max_size=4),
    st.floats(),
    st.integers(),
)
LAYOUTS = [
    new_open_layout(group="g"),
    new_open_layout(group="g", exact_levels=["g"]),
    Layout(features=("a",), targets=("y",), named=True, group="g"),
]


@seeded(250)
@given(CELLS)
@example("ß\u0301")
@example("ǰ\u0323")
@example("a \0")
@example("\0 \0NA")
def test_a_name_names_itself(cell):
    for layout in LAYOUTS:
        if layout.schema_name == "open" and "," in str(cell):
            continue  # only its batch can tell what 1,5 is
        if name := layout.spec("g").group(cell):
            assert group_name(name, layout) == layout.spec("g").group(name) == name
    spec = LAYOUTS[0].spec("c")
    if "," not in str(cell) and (name := spec.level(cell)):
        assert spec.level(name) == name


@pytest.mark.parametrize("cell", ["ß\u0301", "SS\u0301", "sś"])
def test_all_spellings_are_one_level(cell):
    assert new_open_layout().spec("c").level(cell) == "sś"


def test_a_stored_model_keeps_its_names():
    assert OpenLayout.model_validate_json("{}").spec("c").level("ß\u0301") == "ss\u0301"
