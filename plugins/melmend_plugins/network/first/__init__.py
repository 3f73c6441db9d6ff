"""The former name of `legacy`."""
