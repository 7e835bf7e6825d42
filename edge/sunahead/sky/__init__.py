"""Sun, lens and sky view: functions on arrays, shared by training and the daemon."""
