"""Plugins found, YAML layered and checked, the result frozen."""
