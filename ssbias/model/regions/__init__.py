"""Several stocks, regions and seasons, and movement between the regions."""
