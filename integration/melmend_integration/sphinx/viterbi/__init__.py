"""Our own search over a Sphinx model: where words lie, and how well they fit beside a free run of phones."""
