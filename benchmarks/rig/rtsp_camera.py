"""An RTSP camera, for the system's Python with GStreamer: `rtsp_camera.py PORT JPEG`.

It streams what the file shows as H.264, at 10 frames a second with a key frame every second. That
second is encoded once for each picture and then repeated, so that the server costs little.
"""

# mypy: ignore-errors

import sys
from functools import lru_cache
from itertools import count
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

RATE = 10
CAPS = "video/x-h264,stream-format=byte-stream,alignment=au"
port, picture = sys.argv[1], Path(sys.argv[2])


@lru_cache(maxsize=1)
def encoded_second(_modified):
    """Return the packets of one second of the present picture."""
    encoder = Gst.parse_launch(
        f"filesrc location={picture} ! jpegdec ! imagefreeze num-buffers={RATE} "
        f"! video/x-raw,framerate={RATE}/1 ! x264enc tune=zerolatency speed-preset=superfast "
        f"pass=quant quantizer=26 threads=1 ! {CAPS} ! appsink name=sink sync=false"
    )
    encoder.set_state(Gst.State.PLAYING)
    buffers = [encoder.get_by_name("sink").emit("pull-sample").get_buffer() for _ in range(RATE)]
    packets = [buffer.extract_dup(0, buffer.get_size()) for buffer in buffers]
    encoder.set_state(Gst.State.NULL)
    return packets


def stream():
    """Yield one client's packets, with their times."""
    for second in count():
        for number, packet in enumerate(encoded_second(picture.stat().st_mtime_ns)):
            buffer = Gst.Buffer.new_wrapped(packet)
            buffer.pts = (second * RATE + number) * Gst.SECOND // RATE
            yield buffer


def configure(_, media):
    """Feed a new client's source."""
    packets, source = stream(), media.get_element().get_by_name("source")
    source.connect("need-data", lambda *_: source.emit("push-buffer", next(packets)))


Gst.init(None)
factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(
    f"( appsrc name=source format=time caps={CAPS} ! h264parse ! rtph264pay name=pay0 )"
)
factory.connect("media-configure", configure)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.get_mount_points().add_factory("/sky", factory)
server.attach(None)
GLib.MainLoop().run()
