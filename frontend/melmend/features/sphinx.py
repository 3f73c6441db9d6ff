"""The former name of noise_removal.py."""

from melmend.features.noise_removal import NoiseRemoval

__all__ = ["NoiseRemoval"]
