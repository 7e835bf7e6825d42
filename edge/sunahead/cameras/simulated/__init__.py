"""A seeded sky and a camera that looks at it."""
