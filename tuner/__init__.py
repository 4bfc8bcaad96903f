"""Architecture searches with Keras Tuner, and the paper's studies: `python -m tuner --help`."""
