"""Reading a book of options, pricing it, and writing the result."""
