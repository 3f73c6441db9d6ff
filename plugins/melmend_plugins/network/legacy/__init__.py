"""Runs the networks that melmend 0.1 trained. Users have stored them, so they stay runnable."""
