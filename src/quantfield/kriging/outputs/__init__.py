"""The distributions that a prediction is built from, each for a chunk of complete rows."""
