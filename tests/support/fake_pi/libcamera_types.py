"""libcamera's plain values, as far as picamera2 uses them."""

from enum import Enum
from types import SimpleNamespace

StreamRole = Enum("StreamRole", "Raw StillCapture VideoRecording Viewfinder")
ControlType = Enum("ControlType", "Other Rectangle Size")
Orientation = Enum(
    "Orientation", [f"Rotate{turn}{flip}" for turn in (0, 90, 180, 270) for flip in ("", "Mirror")]
)
PixelFormat = str


class Size:
    def __init__(self, width, height):
        self.width, self.height = width, height


class Rectangle:
    def __init__(self, x, y, width, height):
        self.x, self.y, self.width, self.height = x, y, width, height


class Transform:
    def __init__(self, other=None, *, hflip=0, vflip=0, transpose=0):
        vars(self).update(
            vars(other) if other else {"hflip": hflip, "vflip": vflip, "transpose": transpose}
        )

    def __str__(self):
        return str(vars(self))


class ColorSpace:
    YcbcrEncoding = Enum("YcbcrEncoding", "Null Rec601 Rec709")
    Range = Enum("Range", "Full Limited")

    def __init__(self, other):
        vars(self).update(vars(other))

    def __str__(self):
        return str(vars(self))


def _named_colour_space(primaries, curve, encoding, levels):
    values = SimpleNamespace(
        primaries=primaries,
        transferFunction=curve,
        ycbcrEncoding=ColorSpace.YcbcrEncoding[encoding],
        range=ColorSpace.Range[levels],
    )
    return staticmethod(lambda: ColorSpace(values))


ColorSpace.Raw = _named_colour_space("Raw", "Linear", "Null", "Full")
ColorSpace.Sycc = _named_colour_space("Rec709", "Srgb", "Rec601", "Full")
ColorSpace.Smpte170m = _named_colour_space("Smpte170m", "Rec709", "Rec601", "Limited")
ColorSpace.Rec709 = _named_colour_space("Rec709", "Rec709", "Rec709", "Limited")


class ControlId:
    def __init__(self, name):
        self.name = name
        self.type = ControlType.Rectangle if name.startswith("ScalerCrop") else ControlType.Other


class _ControlIds:
    draft = SimpleNamespace(
        NoiseReductionModeEnum=Enum("NoiseReductionModeEnum", "Off Fast HighQuality Minimal")
    )

    def __getattr__(self, name):
        return vars(self).setdefault(name, ControlId(name))


controls = properties = _ControlIds()


class SensorConfiguration:
    bit_depth = output_size = None


class FrameMetadata:
    Status = Enum("Status", "Success Error Cancelled Startup")
    status = Status.Success


class FrameBuffer:
    Plane = SimpleNamespace

    def __init__(self, planes):
        self.planes, self.metadata = planes, FrameMetadata()


class Request:
    Status = Enum("Status", "Pending Complete Cancelled")

    def __init__(self, cookie):
        self.cookie, self.buffers = cookie, {}
        self.reuse()

    def add_buffer(self, stream, buffer):
        self.buffers[stream] = buffer

    def set_control(self, control, value):
        self.controls[control] = value

    def reuse(self):
        self.status, self.controls, self.metadata = self.Status.Pending, {}, {}
