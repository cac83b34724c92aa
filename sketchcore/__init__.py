"""Ridge regression from mergeable summaries and from sketching solvers."""
