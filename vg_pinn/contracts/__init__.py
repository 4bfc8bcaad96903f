"""What an option pays, and when it may be exercised."""
