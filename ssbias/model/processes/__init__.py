"""What varies at random from year to year."""
