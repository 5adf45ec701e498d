"""R's saved files, read without R. Nothing in them is evaluated."""
