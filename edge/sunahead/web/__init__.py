"""The status page, its calibration preview, and Prometheus metrics."""
