"""What is read off the data on demand. Nothing here changes a state, or runs for each sample."""
