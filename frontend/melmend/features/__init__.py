"""Profiles, and the exact streaming steps from samples to a log-mel and on to features."""
