"""What all curves, likelihoods and processes share: their names, their identity, and the checks on new ones."""
