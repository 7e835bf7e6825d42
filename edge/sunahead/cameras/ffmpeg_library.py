"""The FFmpeg that OpenCV's wheel brings along, loaded without OpenCV and NumPy.

Those two would take two thirds of a capture process's memory, and OpenCV decodes a key frame three
times to read it once. Only the first fields of each structure are declared. They are the same in
all the releases that `load_ffmpeg` accepts, but for those of a stream.
"""

# ruff: noqa: PTH118, PTH120  (pathlib would add to the capture process's memory)

import ctypes
import os
from contextlib import suppress
from ctypes import POINTER, Structure, c_int, c_int64, c_void_p
from functools import cache
from importlib.machinery import PathFinder
from typing import NamedTuple

# The major versions of libavformat, from that in OpenCV 4.10 to that in 5.1. To accept a newer one,
# run the tests of RTSP with it.
_KNOWN_VERSIONS = range(59, 64)
_LOG_QUIET = -8


class AVFormatContext(Structure):
    """An open source."""

    _fields_ = (
        ("_pointers", c_void_p * 5),
        ("ctx_flags", c_int),
        ("nb_streams", c_int),
        ("streams", POINTER(c_void_p)),
    )


class AVStream(Structure):
    """One of a source's streams. `codecpar` begins with the kind of media and the codec's id."""

    _fields_ = (
        ("av_class", c_void_p),
        ("index", c_int),
        ("id", c_int),
        ("codecpar", POINTER(c_int)),
        ("priv_data", c_void_p),
        ("time_base", c_int * 2),
    )


class AVStream59(Structure):
    """A stream as libavformat 59 has it, on a 64-bit system."""

    _fields_ = (
        ("_before", c_int64 * 2),
        ("time_base", c_int * 2),
        ("_between", c_int64 * 23),
        ("codecpar", POINTER(c_int)),
    )


class AVPacket(Structure):
    """One encoded frame."""

    _fields_ = (
        ("buf", c_void_p),
        ("pts", c_int64),
        ("dts", c_int64),
        ("data", c_void_p),
        ("size", c_int),
        ("stream_index", c_int),
        ("flags", c_int),
    )


class AVFrame(Structure):
    """One decoded frame."""

    _fields_ = (
        ("data", c_void_p * 8),
        ("linesize", c_int * 8),
        ("extended_data", c_void_p),
        ("width", c_int),
        ("height", c_int),
        ("nb_samples", c_int),
        ("format", c_int),
    )


class _Opaque(c_void_p):
    """A pointer that ctypes leaves as it is. A plain one would come back as a Python integer."""


class FFmpeg(NamedTuple):
    """`av` has the functions of libavformat, libavcodec and libavutil, and `sws` of libswscale."""

    av: ctypes.CDLL
    sws: ctypes.CDLL
    stream_type: type[AVStream] | type[AVStream59]


@cache
def load_ffmpeg() -> FFmpeg | None:
    """Load the libraries, or return None if OpenCV brings none, or a release that is not known."""
    if ctypes.sizeof(c_void_p) != 8:
        return None
    try:
        libraries = _bundled_libraries()
        av, sws = _load("libavformat", libraries), _load("libswscale", libraries)
    except OSError:
        return None
    if (version := av.avformat_version() >> 16) not in _KNOWN_VERSIONS:
        return None
    av.av_packet_alloc.restype, av.av_frame_alloc.restype = POINTER(AVPacket), POINTER(AVFrame)
    av.avcodec_find_decoder.restype = av.avcodec_alloc_context3.restype = _Opaque
    sws.sws_getContext.restype = sws.sws_getCoefficients.restype = _Opaque
    av.av_log_set_level(_LOG_QUIET)  # Its messages repeat a URL with its password.
    av.avformat_network_init()
    return FFmpeg(av, sws, AVStream59 if version == 59 else AVStream)


def _bundled_libraries() -> dict[str, str]:
    """Return the libraries that a Linux wheel of OpenCV has beside `cv2`, as paths by name."""
    if not (spec := PathFinder.find_spec("cv2")) or not spec.origin:
        return {}
    packages = os.path.dirname(os.path.dirname(spec.origin))
    for wheel in ("opencv_python_headless", "opencv_python"):
        with suppress(OSError), os.scandir(os.path.join(packages, f"{wheel}.libs")) as entries:
            return {entry.name.partition("-")[0]: entry.path for entry in entries}
    return {}


def _load(name: str, unloaded: dict[str, str]) -> ctypes.CDLL:
    """Load a library and take it out of `unloaded`, or raise `OSError`.

    In older wheels a library cannot find those that it needs. The loader's error then begins with
    the missing one's file name, and that one is loaded first.
    """
    if (path := unloaded.pop(name, None)) is None:
        raise FileNotFoundError(name)
    while True:
        try:
            return ctypes.CDLL(path)
        except OSError as error:
            _load(str(error).partition("-")[0], unloaded)
