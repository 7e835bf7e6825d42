"""The recording format: a site file, frames and measurements in one folder."""
