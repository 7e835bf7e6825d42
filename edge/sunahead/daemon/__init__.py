"""The clock and the once-a-minute cycle."""
