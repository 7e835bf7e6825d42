"""GStreamer's RTSP server, for the system's Python: `rtsp_server.py PORT COLOUR_FILE`.

It streams H.264 of the colour that the file holds, as hex RRGGBB, to the user "cam".
"""

import sys
from pathlib import Path

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

PIPELINE = (
    "videotestsrc name=source is-live=true pattern=solid-color "
    "! video/x-raw,format=I420,width=160,height=120,framerate=10/1 "
    "! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=5 ! rtph264pay name=pay0"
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
factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(f"( {PIPELINE} )")
factory.set_shared(True)
factory.connect("media-configure", configure)
permissions = GstRtspServer.RTSPPermissions()
for right in ("media.factory.access", "media.factory.construct"):
    permissions.add_permission_for_role("viewer", right, True)
factory.set_permissions(permissions)
token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
auth = GstRtspServer.RTSPAuth()
auth.add_basic(GstRtspServer.RTSPAuth.make_basic("cam", "s3cr@t/word"), token)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.set_auth(auth)
server.get_mount_points().add_factory("/sky", factory)
server.attach(None)
GLib.MainLoop().run()
