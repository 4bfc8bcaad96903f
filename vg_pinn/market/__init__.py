"""What is known of an underlying today: its spot, curves and dividends."""
