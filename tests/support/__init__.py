"""Real processes for tests, checks and benchmarks: the service, Redis, a proxy, producers."""
