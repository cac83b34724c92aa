"""Update a solution after each new row, without factoring again."""
