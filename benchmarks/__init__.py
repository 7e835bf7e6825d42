"""Measurements of speed, accuracy and endurance. docs/results.md has their commands."""
