"""Recordings as training examples."""
