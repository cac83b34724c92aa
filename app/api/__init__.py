"""The HTTP side: thin routes, one file per resource, and what they share."""
