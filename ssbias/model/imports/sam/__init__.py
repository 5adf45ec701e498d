"""SAM's configuration files and saved fits, as a stock and our own options."""
