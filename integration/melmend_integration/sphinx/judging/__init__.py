"""The confidence of a command and of each of its words, from how it fares against rival sentences."""
