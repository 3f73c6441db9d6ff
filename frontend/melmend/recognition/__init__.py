"""Audio in, events out: endpointing, waking, the second pass and rejection, for any recognizer."""
