"""WHAM 2's saved inputs and fits, as a stock and the keys of a model file."""
