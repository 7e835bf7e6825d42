"""A video stream whose packets are read without decoding them. Only the wanted frame is decoded."""

import ctypes
from collections.abc import Sequence
from contextlib import ExitStack
from ctypes import POINTER, byref, c_int, c_int64, c_void_p, string_at
from typing import Any

from sunahead.cameras.ffmpeg_library import AVFormatContext, FFmpeg
from sunahead.cameras.job import CameraError, RawLayout, Shot
from sunahead.core.frame_limits import MAX_BYTES, MAX_PIXELS

# A key frame of up to this many seconds is used. After that, the frames that follow it are decoded
# too, which gives a fresher picture and costs several times as much.
_MAX_KEY_FRAME_AGE = 2.0
# Each further thread of a decoder would hold frames of its own.
_DECODER_OPTIONS = {b"threads": b"1", b"max_pixels": b"%d" % MAX_PIXELS}
# These are constants of FFmpeg's headers.
_MEDIA_VIDEO, _FLAG_KEY, _NO_TIME, _RANGE_FULL, _PIXELS_BGR24 = 0, 1, -(2**63), 2, 3
_SWS_AREA, _SWS_FULL_CHR_H_INT, _SWS_ACCURATE_RND = 0x20, 0x2000, 0x40000
_ROW_ALIGNMENT = 64  # Pixels. The scaler writes whole vectors, which may pass the end of a row.


class FFmpegStream:
    """Holds a stream's packets from the last key frame on. It is the `VideoStream` of `rtsp`."""

    def __init__(self, ffmpeg: FFmpeg, url: str, options: str, timeout: float) -> None:
        self._ffmpeg, self._av = ffmpeg, ffmpeg.av
        self._source, settings = POINTER(AVFormatContext)(), c_void_p()
        self._packets: list[Any] = []
        self._video: int | None = None  # The index of the stream that is read.
        self.position = self._key_position = 0.0
        text = f"{options}|timeout;{round(timeout * 1e6)}".encode()
        self._av.av_dict_parse_string(byref(settings), text, b";", b"|", 0)
        self._av.avformat_open_input(byref(self._source), url.encode(), None, byref(settings))
        self._av.av_dict_free(byref(settings))
        self.opened = bool(self._source)

    @property
    def has_picture(self) -> bool:
        """Whether a key frame is held."""
        return bool(self._packets)

    def read(self) -> bool:
        """Read one frame's packet, and return whether one came."""
        packet = self._av.av_packet_alloc()
        while (found := self._av.av_read_frame(self._source, packet) >= 0) and self._other(packet):
            self._av.av_packet_unref(packet)
        if found and packet[0].pts != _NO_TIME:
            numerator, denominator = self._stream(packet).time_base
            self.position = packet[0].pts * numerator / denominator
        self._packets.append(packet)
        if found and packet[0].flags & _FLAG_KEY:
            self._key_position = self.position
            self._keep_last(1)
        elif not (found and self._is_decodable()):
            self._keep_last(0)
        return bool(found)

    def shot(self, small_side: int | None) -> Shot:
        """Return the key frame if it is recent, or else the newest frame."""
        key_frame, age = self._packets[0][0], max(0.0, self.position - self._key_position)
        if string_at(key_frame.data, min(key_frame.size, 2)) == b"\xff\xd8":
            return Shot(string_at(key_frame.data, key_frame.size))  # Each frame of MJPEG is a JPEG.
        if age <= _MAX_KEY_FRAME_AGE and (shot := self._decoded(self._packets[:1], small_side)):
            return shot._replace(age=age)
        if shot := self._decoded(self._packets, small_side):
            return shot
        raise CameraError(
            "the stream's frame cannot be decoded. Choose H.264 or MJPEG, with at most "
            f"{MAX_PIXELS:,} pixels."
        )

    def close(self) -> None:
        """Free the packets, and end the session."""
        self._keep_last(0)
        self._av.avformat_close_input(byref(self._source))

    def _stream(self, packet: Any) -> Any:
        address = self._source[0].streams[packet[0].stream_index]
        return self._ffmpeg.stream_type.from_address(address)

    def _other(self, packet: Any) -> bool:
        """Return whether a packet belongs to any stream but the first that has brought video."""
        if self._video is None and self._stream(packet).codecpar[0] == _MEDIA_VIDEO:
            self._video = packet[0].stream_index
        return bool(packet[0].stream_index != self._video)

    def _is_decodable(self) -> bool:
        """Return whether the packets begin with a key frame, and are few enough to be held."""
        size = sum(packet[0].size for packet in self._packets)
        return bool(self._packets[0][0].flags & _FLAG_KEY and size <= MAX_BYTES)

    def _keep_last(self, count: int) -> None:
        while len(self._packets) > count:
            self._av.av_packet_free(byref(self._packets.pop(0)))

    def _decoded(self, packets: Sequence[Any], small_side: int | None) -> Shot | None:
        """Decode packets, and return the last frame that they give."""
        av, parameters = self._av, self._stream(packets[0]).codecpar
        if not (codec := av.avcodec_find_decoder(parameters[1])):
            return None
        with ExitStack() as stack:
            decoder = av.avcodec_alloc_context3(codec)
            last, spare = av.av_frame_alloc(), av.av_frame_alloc()
            stack.callback(av.avcodec_free_context, byref(decoder))
            stack.callback(av.av_frame_free, byref(last))
            stack.callback(av.av_frame_free, byref(spare))
            av.avcodec_parameters_to_context(decoder, parameters)
            for name, value in _DECODER_OPTIONS.items():
                av.av_opt_set(decoder, name, value, 0)
            if av.avcodec_open2(decoder, codec, None) < 0:
                return None
            for packet in (*packets, None):  # None asks for the frames that are held back.
                av.avcodec_send_packet(decoder, packet)
                while av.avcodec_receive_frame(decoder, spare) >= 0:
                    last, spare = spare, last
            return _raw_shot(self._ffmpeg, decoder, last[0], small_side) if last[0].width else None


def _raw_shot(ffmpeg: FFmpeg, decoder: c_void_p, frame: Any, small_side: int | None) -> Shot:
    """Convert a frame to B, G, R by the colour matrix and range that its stream states.

    It is shrunk first, by averaging, if its shorter side has more than `small_side` pixels.
    """
    sws, full_size = ffmpeg.sws, (frame.width, frame.height)
    shrink = min(1.0, small_side / min(full_size)) if small_side else 1.0
    width, height = (round(side * shrink) for side in full_size)
    stride = 3 * (width + -width % _ROW_ALIGNMENT)
    flags = _SWS_AREA | (_SWS_FULL_CHR_H_INT | _SWS_ACCURATE_RND if shrink < 1 else 0)
    formats = (*full_size, frame.format, width, height, _PIXELS_BGR24)
    if not (scaler := sws.sws_getContext(*formats, flags, None, None, None)):
        raise CameraError("the stream's pixels cannot be converted. Choose H.264 or MJPEG.")
    colour_space, colour_range = c_int64(), c_int64()
    ffmpeg.av.av_opt_get_int(decoder, b"colorspace", 0, byref(colour_space))
    ffmpeg.av.av_opt_get_int(decoder, b"color_range", 0, byref(colour_range))
    matrix, is_full = sws.sws_getCoefficients(colour_space.value), colour_range.value == _RANGE_FULL
    # The last three leave the brightness, contrast and saturation as they are.
    sws.sws_setColorspaceDetails(scaler, matrix, is_full, matrix, 1, 0, 1 << 16, 1 << 16)
    pixels: Any = ctypes.create_string_buffer(stride * (height + 1))
    planes, strides = (c_void_p * 4)(ctypes.addressof(pixels)), (c_int * 4)(stride)
    sws.sws_scale(scaler, frame.data, frame.linesize, 0, frame.height, planes, strides)
    sws.sws_freeContext(scaler)
    return Shot(pixels, layout=RawLayout("RGB888", (width, height), stride, full_size))
