"""Files, encodings and progress bars. Nothing here knows of options."""
