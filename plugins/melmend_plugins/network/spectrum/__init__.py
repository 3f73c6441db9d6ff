"""The network that turns repaired bands into a repaired spectrum, for audio."""
