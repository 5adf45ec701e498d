"""The joint density of a stock and its data, and the parts that it is made of."""
