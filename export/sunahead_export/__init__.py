"""From a trained run to a checked model bundle. Internal; use `sunahead export`."""

import sunahead  # noqa: F401  (turns ONNX Runtime's telemetry off before it can be imported)

__all__: list[str] = []
