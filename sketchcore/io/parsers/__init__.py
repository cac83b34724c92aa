"""One module per format, with `parse(data, context)`, and their parts. Text arrives as UTF-8."""
