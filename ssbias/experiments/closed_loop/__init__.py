"""Management strategy evaluation, with the real assessment inside the loop."""
