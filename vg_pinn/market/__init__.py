"""Reading and writing the tables that people keep options in."""
