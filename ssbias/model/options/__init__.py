"""The model file: its schema, overrides, and what it changes in the data."""
