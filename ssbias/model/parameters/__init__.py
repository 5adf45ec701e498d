"""What is estimated: parameters, their scales and their priors."""
