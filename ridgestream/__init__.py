"""The client and the command line of the ridgestream service."""
