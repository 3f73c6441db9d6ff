from melmend_plugins.network.legacy.running import legacy_mask as first_mask  # noqa: F401
from melmend_plugins.network.legacy.running import legacy_reconstruction as first_reconstruction  # noqa: F401
