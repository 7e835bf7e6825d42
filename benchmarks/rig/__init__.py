"""The real daemon, broker and camera server on loopback, under a clock that can run fast."""
