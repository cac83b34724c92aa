"""Knots are those of their definition, whatever the order and batching of the numbers."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcore.curves.knots import NO_KNOTS, Knots
from tests.support.curves_oracle import knots_of

NUMBERS = st.integers(-300, 300).map(float) | st.floats(-1e6, 1e6, width=32) | st.floats(1, 1.001)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.lists(NUMBERS, min_size=1, max_size=12), min_size=1, max_size=5), st.integers(3, 9)
)
def test_batches_give_the_knots_of_all_their_numbers(batches, most):
    knots, numbers = NO_KNOTS, [number for batch in batches for number in batch]
    for batch in batches:
        knots = knots.joined(NO_KNOTS.joined(Knots(np.unique(batch)), most), most)
    assert knots.at.tolist() == knots_of(numbers, most).tolist()
    assert knots.coarsened(3).at.tolist() == knots_of(numbers, 3).tolist()
    assert knots.could_span(min(numbers), max(numbers))


def test_the_extremes_of_float64_cost_few_knots():
    numbers = np.unique([-1e99, -5e-324, 1e-300, *range(100), 1e99])
    knots = NO_KNOTS.joined(Knots(numbers), 49).at
    assert (knots[0], knots[-1]) == (-1e99, 1e99)
    assert np.count_nonzero((knots >= 0) & (knots <= 100)) > 40
