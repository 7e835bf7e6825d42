"""Replays a recording on several runtimes in one process, as emulated imports are slow.

Arguments: the recording, the folder for the results, the folder that holds tflite-runtime, and
names such as onnx.int8 or tflite-runtime.float.
"""

import platform
import sys

from sunahead.cli.main import build_app
from sunahead.solar import sun

sun.look_up_climate_in_child = sun.look_up_climate  # an emulated Python cannot start another

recording, out, legacy, *variants = sys.argv[1:]
for variant in variants:
    runtime, precision = variant.split(".")
    if runtime == "tflite-runtime":
        sys.path.append(legacy)
        sys.modules["ai_edge_litert.interpreter"] = None
    options = ["--runtime", runtime.removesuffix("-runtime"), "--precision", precision]
    build_app()(["replay", recording, "--out", f"{out}/{variant}", *options], standalone_mode=False)
modules = ("numpy", "onnxruntime", "ai_edge_litert", "tflite_runtime")
print(platform.machine(), *(sys.modules[n].__file__ for n in modules if n in sys.modules))
