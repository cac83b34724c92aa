"""The service. Only `ridgestream serve` imports it; nothing here is public."""
