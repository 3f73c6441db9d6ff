"""The confidence of a command and of each of its words, from how it fares against rival sentences."""

THRESHOLD = 0.5  # the least confidence of a command, unless the user sets another
