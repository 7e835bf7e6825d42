"""GStreamer's RTSP server, for the system's Python: `rtsp_server.py PORT COLOUR_FILE`.

It streams the colour that the file holds, as hex RRGGBB, to the user "cam", at each of `STREAMS`.
"""

import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

H264 = "x264enc tune=zerolatency speed-preset=ultrafast threads=1 key-int-max={} ! rtph264pay"
RECOLOUR = (  # Without the step through RGB, GStreamer would only relabel the range.
    "videoconvert ! video/x-raw,format=RGBx "
    "! videoconvert ! video/x-raw,format=I420,colorimetry={} ! "
)
STREAMS = {  # Each has a width, a height, frames a second and a codec.
    "sky": (160, 120, 10, H264.format(5)),
    "rare-key-frames": (160, 120, 10, H264.format(1000)),
    "mjpeg": (160, 120, 10, "jpegenc ! rtpjpegpay"),
    "vp8": (160, 120, 10, "vp8enc deadline=1 max-quantizer=4 keyframe-max-dist=5 ! rtpvp8pay"),
    "bt709": (650, 490, 10, RECOLOUR.format("bt709") + H264.format(5)),
    "full-range": (650, 490, 10, RECOLOUR.format("1:4:7:1") + H264.format(5)),
    "b-frames": (160, 120, 10, "x264enc threads=1 key-int-max=5 rc-lookahead=0 ! rtph264pay"),
    "12-megapixels": (4000, 3000, 2, H264.format(4)),
}
PIPELINE = (
    "( videotestsrc name=source is-live=true pattern=solid-color "
    "! video/x-raw,format=I420,colorimetry=bt601,width={},height={},framerate={}/1 ! {} name=pay0 )"
)
port, colour = sys.argv[1], Path(sys.argv[2])


def paint(source):
    """In the streaming thread: from another, it frees the picture that the source is copying."""
    if text := colour.read_text():
        source.set_property("foreground-color", 0xFF000000 | int(text, 16))
    return Gst.PadProbeReturn.OK


def configure(_, media):
    paint(source := media.get_element().get_by_name("source"))
    source.get_static_pad("src").add_probe(Gst.PadProbeType.BUFFER, lambda *_: paint(source))


Gst.init(None)
permissions = GstRtspServer.RTSPPermissions()
for right in ("media.factory.access", "media.factory.construct"):
    permissions.add_permission_for_role("viewer", right, True)
token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
auth = GstRtspServer.RTSPAuth()
auth.add_basic(GstRtspServer.RTSPAuth.make_basic("cam", "s3cr@t/word"), token)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.set_auth(auth)
for name, settings in STREAMS.items():
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_launch(PIPELINE.format(*settings))
    factory.set_shared(True)
    factory.connect("media-configure", configure)
    factory.set_permissions(permissions)
    server.get_mount_points().add_factory(f"/{name}", factory)
server.attach(None)
GLib.MainLoop().run()
