"""Sky-camera irradiance forecasts for PV control.

The supported interfaces are the commands, file formats and MQTT topics in the manual.
The modules below this package are internal.
"""

import os

# ONNX Runtime reads this once, when it is imported, and otherwise reports usage to its vendor.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__: list[str] = []
