"""The main experiment of each paper that the methods come from, run with our code.

Each paper's module has `measure(quick)`, which returns a table, and `draw(table)`, which
returns its figures by name.
"""
