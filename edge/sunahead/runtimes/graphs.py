"""Running one graph, with one float input and one float output, on either runtime."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, Protocol

from sunahead.core.arrays import Floats
from sunahead.core.errors import needs_extra
from sunahead.runtimes.manifest import Runtime

Graph = Callable[[Floats], Floats]


class _GraphLoader(Protocol):
    """Makes a callable graph from the content of its file."""

    def __call__(self, content: bytes, threads: int = 1) -> Graph: ...


def _load_onnx(content: bytes, threads: int = 1) -> Graph:
    """Load a graph with ONNX Runtime, set up to use little memory and no CPU between runs."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
    # Worker threads stop spinning as soon as a run has ended.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    options.log_severity_level = 4  # Errors reach the caller as exceptions, so none is logged.
    options.enable_cpu_mem_arena = False  # An arena would hold its peak through the idle minute.
    options.enable_mem_pattern = False
    session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
    name = session.get_inputs()[0].name

    def run(x: Floats) -> Floats:
        output: Floats = session.run(None, {name: x})[0]
        return output

    return run


def is_installed(runtime: Runtime) -> bool:
    """Return whether a runtime's package is there, without importing it."""
    packages = ("ai_edge_litert", "tflite_runtime") if runtime == "tflite" else ("onnxruntime",)
    return any(map(find_spec, packages))


def _interpreter_class() -> Any:
    """Import the TFLite interpreter from LiteRT, or else from the older tflite-runtime."""
    with needs_extra("The tflite runtime", "tflite"):
        try:
            from ai_edge_litert.interpreter import Interpreter
        except ModuleNotFoundError as absent:
            try:
                from tflite_runtime.interpreter import Interpreter
            except ModuleNotFoundError:
                raise absent from None
    return Interpreter


def _load_tflite(content: bytes, threads: int = 1) -> Graph:
    """Load a graph with the TFLite interpreter."""
    interpreter = _interpreter_class()(model_content=content, num_threads=threads)
    interpreter.allocate_tensors()
    input_index = interpreter.get_input_details()[0]["index"]
    output_index = interpreter.get_output_details()[0]["index"]

    def run(x: Floats) -> Floats:
        interpreter.set_tensor(input_index, x)
        interpreter.invoke()
        output: Floats = interpreter.get_tensor(output_index)
        return output

    return run


LOADERS: dict[Runtime, _GraphLoader] = {"onnx": _load_onnx, "tflite": _load_tflite}
