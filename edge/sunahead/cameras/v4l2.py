"""An MJPEG camera, read through the kernel's Video4Linux interface without OpenCV and NumPy.

Such a camera's frames need no decoding, and those two would take two thirds of the capture
process's memory. The names and numbers are those of linux/videodev2.h.
"""

import fcntl
import mmap
import os
import select
import time
from contextlib import ExitStack, suppress
from ctypes import Structure, c_int32, c_long, c_uint32, c_ulong, sizeof
from enum import IntEnum

_MJPEG = int.from_bytes(b"MJPG", "little")
_VIDEO_CAPTURE, _MEMORY_MMAP, _FLAG_ERROR = 1, 1, 0x40
_S_FMT, _REQBUFS, _QUERYBUF, _QBUF, _DQBUF, _STREAMON = 5, 8, 9, 15, 17, 18
_S_PARM, _G_CTRL, _S_CTRL = 22, 27, 28
# These three are OpenCV's defaults, so that a camera gives the same mode through either: the size,
# the frames a second, and the seconds to wait for a frame.
_DEFAULT_SIZE, _RATE, _TIMEOUT = (640, 480), 30, 10.0


class Control(IntEnum):
    """The controls that are used, by their `V4L2_CID_` names."""

    AUTO_WHITE_BALANCE = 0x98090C
    WHITE_BALANCE_TEMPERATURE = 0x98091A
    EXPOSURE_AUTO = 0x9A0901
    EXPOSURE_ABSOLUTE = 0x9A0902


def _words(names: str) -> list[tuple[str, type[c_uint32]]]:
    return [(name, c_uint32) for name in names.split()]


class _Format(Structure):
    _fields_ = (
        *_words("type"),
        ("_aligned", c_ulong * 0),  # A union of 200 bytes follows, and some members hold pointers.
        *_words("width height pixelformat"),
        ("_rest", c_uint32 * 47),
    )


class _StreamParm(Structure):
    _fields_ = (
        *_words("type capability capturemode numerator denominator"),
        ("_rest", c_uint32 * 46),
    )


class _RequestBuffers(Structure):
    _fields_ = _words("count type memory capabilities flags")


class _Buffer(Structure):
    _fields_ = (
        *_words("index type bytesused flags field"),
        ("timestamp", c_long * 2),
        ("timecode", c_uint32 * 4),
        *_words("sequence memory"),
        ("offset", c_ulong),
        *_words("length reserved2 request_fd"),
    )


class _ControlValue(Structure):
    _fields_ = (("id", c_uint32), ("value", c_int32))


class V4l2Webcam:
    """A `Webcam` of `usb`. It raises `OSError` unless the device opens and streams MJPEG."""

    def __init__(self, device: str, size: tuple[int, int] | None, buffers: int) -> None:
        self._held: _Buffer | None = None  # That of the last frame.
        with ExitStack() as stack:
            self._device = os.open(device, os.O_RDWR | os.O_NONBLOCK)
            stack.callback(os.close, self._device)  # This also stops the stream.
            self._choose_mode(*size or _DEFAULT_SIZE)
            self._call(_REQBUFS, granted := _RequestBuffers(buffers, _VIDEO_CAPTURE, _MEMORY_MMAP))
            self._memory = [stack.enter_context(self._queued(n)) for n in range(granted.count)]
            self._call(_STREAMON, c_uint32(_VIDEO_CAPTURE), answers=False)
            self._opened = stack.pop_all()

    def set(self, control: Control, value: int) -> bool:
        """Set a control, and return whether the camera took it."""
        with suppress(OSError):
            self._call(_S_CTRL, _ControlValue(control, value))
            return True
        return False

    def get(self, control: Control) -> float:
        """Return a control's value."""
        self._call(_G_CTRL, answer := _ControlValue(control))
        return float(answer.value)

    def grab(self) -> bool:
        """Wait for the next frame that is not marked as damaged, and return whether one came."""
        deadline = time.monotonic() + _TIMEOUT
        with suppress(OSError):
            while (left := deadline - time.monotonic()) > 0:
                if self._held:
                    self._call(_QBUF, self._held)
                    self._held = None
                select.select([self._device], [], [], left)
                with suppress(BlockingIOError):
                    self._call(_DQBUF, buffer := _Buffer(type=_VIDEO_CAPTURE, memory=_MEMORY_MMAP))
                    self._held = buffer
                    if buffer.bytesused and not buffer.flags & _FLAG_ERROR:
                        return True
        return False

    def retrieve(self) -> bytes | None:
        """Return the last frame as the camera's own JPEG."""
        return self._memory[self._held.index][: self._held.bytesused] if self._held else None

    def close(self) -> None:
        """Stop the camera, and free it for other programs."""
        self._opened.close()

    def _choose_mode(self, width: int, height: int) -> None:
        """Ask for MJPEG of a size. The driver answers with the nearest mode that it has."""
        mode = _Format(type=_VIDEO_CAPTURE, width=width, height=height, pixelformat=_MJPEG)
        self._call(_S_FMT, mode)
        if mode.pixelformat != _MJPEG:
            raise OSError("the camera has no MJPEG")
        with suppress(OSError):
            self._call(_S_PARM, _StreamParm(type=_VIDEO_CAPTURE, numerator=1, denominator=_RATE))

    def _queued(self, index: int) -> mmap.mmap:
        """Give one of the driver's buffers to it to be filled, and map it."""
        self._call(_QUERYBUF, buffer := _Buffer(index, _VIDEO_CAPTURE, memory=_MEMORY_MMAP))
        self._call(_QBUF, _Buffer(index, _VIDEO_CAPTURE, memory=_MEMORY_MMAP))
        return mmap.mmap(self._device, buffer.length, offset=buffer.offset)

    def _call(self, number: int, argument: Structure | c_uint32, *, answers: bool = True) -> None:
        """Make an ioctl, whose code holds the direction, the argument's size, "V" and a number."""
        direction = 3 if answers else 1
        code = direction << 30 | sizeof(argument) << 16 | ord("V") << 8 | number
        fcntl.ioctl(self._device, code, argument)
