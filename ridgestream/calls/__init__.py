"""The clients' methods, one module per resource. `ridgestream.session` says how they are run."""
