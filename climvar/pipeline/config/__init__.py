"""The pipeline file: its YAML, its schema, and the keys that come from `FitSettings`."""
