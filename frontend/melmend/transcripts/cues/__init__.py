"""Timed text: reading subtitle files, finding the words that they say, giving them new times and writing them."""
