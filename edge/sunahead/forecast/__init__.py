"""From frames and readings to a forecast. Nothing here does I/O."""
