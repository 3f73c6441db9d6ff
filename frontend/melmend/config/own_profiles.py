"""The plugin through which the built-in families of profiles are registered, as any other family is."""

from melmend.contract.hooks import hookimpl
from melmend.features.profile import Profile, built_in_families


@hookimpl
def register_profiles() -> list[type[Profile]]:
    return list(built_in_families().values())
