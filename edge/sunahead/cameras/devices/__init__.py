"""One module for each kind of camera. They run only in the capture process."""
