"""The two training stages and the run folder."""
