"""What an open summary stores for curves and pairs, and their features at query time.

`variable.py` is what the rows have shown, `plan.py` turns that into axes within the budgets,
`grid.py` stores rows on those axes, and `curve_map.py` makes the features.
"""
