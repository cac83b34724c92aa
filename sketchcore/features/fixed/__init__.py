"""The fixed schema: the first batch decides the features, and later batches must match."""
