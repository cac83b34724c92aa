"""An open summary's stored columns: their names, their numbers, and their map to features."""
