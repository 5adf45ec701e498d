"""How the data arise from the population."""
