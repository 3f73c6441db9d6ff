from melmend_plugins.network.legacy.forward import legacy_shapes as first_shapes  # noqa: F401
