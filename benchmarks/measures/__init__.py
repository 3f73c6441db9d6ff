"""The parts of tasks.py."""
