"""A camera's geometry from the sun's track, and whether it still holds."""
