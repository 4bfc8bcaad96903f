"""The public pricer, and the router that sends each row to a method."""
