"""The fish: recruitment, mortality, fishing, and the yearly step."""
