"""Kaldi's configurations, data directories and archives."""
