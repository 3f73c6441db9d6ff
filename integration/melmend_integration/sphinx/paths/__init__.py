"""The old name of `viterbi`."""
