"""What is done to a chip."""
