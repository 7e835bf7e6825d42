"""What a site file holds. `sunahead.config.site_file` reads and writes it."""

from typing import Annotated, Literal, TypeVar

from msgspec import Meta, field

from sunahead.config.control import ControlSettings
from sunahead.config.plant import Plant
from sunahead.config.section import Name, Section

FORMAT = 1
MAX_SENSORS = 32
MAX_NAMES = 32  # This limits each list of topics, fields or addresses.
SIMULATED = "simulated-"  # The id of every simulated site begins with this.
# These are the keys of [camera] that a calibration finds.
GEOMETRY = ("projection", "size", "center", "focal_length", "north", "mirrored")
# The seconds between frames that a camera can be asked for. Each divides a minute evenly.
FRAME_INTERVALS = (10, 12, 15, 20, 30, 60)
DEFAULT_FRAME_INTERVAL = 15

Projection = Literal["rectilinear", "stereographic", "equidistant", "equisolid", "orthographic"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "float32"]
Trust = Literal["auto", "synchronized", "always"]
_T = TypeVar("_T")
_Angle = Annotated[float, Meta(ge=-360, le=360)]
_Side = Annotated[int, Meta(ge=16, le=16384)]
_Gain = Annotated[float, Meta(ge=0.1, le=32)]
_Path = Annotated[str, Meta(min_length=1, max_length=1024, pattern=r"\A[^\x00-\x1f]*\Z")]
_Pixel = Annotated[float, Meta(ge=-16384, le=32768)]
_Names = Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_NAMES)]
_Register = Annotated[int, Meta(ge=0, le=65535)]


class Location(Section, frozen=True):
    """`[site]`: degrees north and east, and metres above sea level."""

    id: Annotated[str, Meta(min_length=1, max_length=64)]
    latitude: Annotated[float, Meta(ge=-90, le=90)]
    longitude: Annotated[float, Meta(ge=-180, le=180)]
    altitude: Annotated[float, Meta(ge=-500, le=9000)] | None = None  # By default, from a map.
    timezone: str | None = None
    # What is learned and recorded is stored under this name, so that it outlasts a change of `id`.
    state_name: Annotated[str, Meta(max_length=64, pattern=r"\A[^/\x00-\x1f]+\Z")] | None = None


class Camera(Section, frozen=True):
    """`[camera]`: lengths in pixels of a frame of `size`, angles in degrees."""

    source: str | None = None
    projection: Projection = "equisolid"
    size: tuple[_Side, _Side] | None = None
    center: tuple[_Pixel, _Pixel] | None = None
    focal_length: Annotated[float, Meta(ge=1, le=100_000)] | None = None
    north: _Angle = 0.0
    mirrored: bool = False
    mask: str | None = None
    shadow_band: Annotated[float, Meta(ge=0, le=16384)] = 0.0
    exposure_us: Annotated[int, Meta(ge=1, le=100_000)] | None = None
    gain: Annotated[float, Meta(ge=1, le=32)] | None = None
    colour_gains: tuple[_Gain, _Gain] | None = None  # These are for red and blue.
    username: Name | None = None
    password_file: _Path | None = None
    password_env: Name | None = None
    ca_file: _Path | None = None
    interval: int = DEFAULT_FRAME_INTERVAL  # The seconds between a live camera's frames.

    @property
    def calibrated(self) -> bool:
        """Whether the geometry is stated, not assumed from the frame's size."""
        return self.center is not None and self.focal_length is not None


class SensorSettings(Section, frozen=True):
    """`[sensor]`, or one `[[sensor]]`: where readings come from, and how to read them.

    A Modbus key that is not set takes its value from the preset.
    """

    source: str = "mqtt"
    unit: str | None = None
    topic: Name | _Names | None = None
    field: Name | _Names | None = None
    time_field: Name = "time"
    curtailed_field: Name = "curtailed"
    preset: str | None = None
    device_id: Annotated[int, Meta(ge=0, le=255)] = 1
    interval: Annotated[float, Meta(ge=0.2, le=60)] = 2.0
    register: _Register | None = None
    function: Literal[3, 4] | None = None
    type: RegisterType | None = None
    scale: Annotated[float, Meta(ge=-1e9, le=1e9)] | None = None
    word_order: Literal["big", "little"] | None = None
    baudrate: Annotated[int, Meta(ge=300, le=1_000_000)] | None = None
    parity: Literal["n", "e", "o"] | None = None
    stopbits: Literal[1, 2] | None = None
    ignore_time: bool = False
    curtailed_topic: Name | None = None
    scale_factor_register: _Register | None = None
    sunspec_model: int | None = None

    @property
    def topics(self) -> tuple[str, ...]:
        """The topics that `topic` names, whether it is one or a list."""
        return as_tuple(self.topic)

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields that `field` names, whether it is one or a list."""
        return as_tuple(self.field)


class ForecastSettings(Section, frozen=True):
    """`[forecast]`: a ramp's size, as a share of the clear-sky value."""

    ramp_threshold: Annotated[float, Meta(ge=0.1, le=0.7)] = 0.3


class Mqtt(Section, frozen=True):
    """`[mqtt]`: the broker."""

    url: str = "mqtt://127.0.0.1:1883"
    version: Literal["3.1.1", "5"] = "3.1.1"
    username: Name | None = None
    password_file: _Path | None = None
    password_env: Name | None = None
    ca_file: _Path | None = None
    cert_file: _Path | None = None
    key_file: _Path | None = None
    home_assistant: bool = False
    discovery_prefix: Name = "homeassistant"


class Modbus(Section, frozen=True):
    """`[modbus]`: where controllers can poll the forecast, and which of them may write readings."""

    host: Name = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65535)] = 502
    writers: Name | Annotated[tuple[Name, ...], Meta(max_length=MAX_NAMES)] = ()


class Web(Section, frozen=True):
    """`[web]`: the status page."""

    enabled: bool = True
    host: Name = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65535)] = 8080
    password_file: _Path | None = None
    password_env: Name | None = None
    cert_file: _Path | None = None
    key_file: _Path | None = None
    names: Name | Annotated[tuple[Name, ...], Meta(max_length=MAX_NAMES)] = ()


class RecordingSettings(Section, frozen=True):
    """`[recording]`: where the site's own frames and measurements are kept."""

    folder: _Path | None = None
    quota_mb: Annotated[float, Meta(ge=1, le=1e8)] = 4000.0


class ClockSettings(Section, frozen=True):
    """`[clock]`: what makes the system's time good enough to forecast by."""

    trust: Trust = "auto"


_Sensors = Annotated[tuple[SensorSettings, ...], Meta(min_length=1, max_length=MAX_SENSORS)]


class Site(Section, frozen=True):
    """A whole site file."""

    location: Location = field(name="site")
    camera: Camera | None = None
    plant: Plant | None = None
    sensor: SensorSettings | _Sensors | None = None
    forecast: ForecastSettings = ForecastSettings()
    mqtt: Mqtt = Mqtt()
    modbus: Modbus | None = None
    web: Web = Web()
    recording: RecordingSettings | None = None
    clock: ClockSettings = ClockSettings()
    control: ControlSettings | None = None
    format: int = FORMAT

    @property
    def sensors(self) -> tuple[SensorSettings, ...]:
        """The sensors, whether the file has one `[sensor]`, several `[[sensor]]` or none."""
        return as_tuple(self.sensor)


def as_tuple(value: _T | tuple[_T, ...] | None) -> tuple[_T, ...]:
    """Return the items of a key that takes either one value or a list."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)
