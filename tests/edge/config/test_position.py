import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunahead.config.position import parse_position
from sunahead.core.errors import InputError

LATITUDES = st.integers(-90 * 36000, 90 * 36000).map(lambda tenths: tenths / 36000)
LONGITUDES = st.integers(-180 * 36000, 180 * 36000).map(lambda tenths: tenths / 36000)


def spellings(degrees, letters):
    """One angle, in each way that maps and receivers write it."""
    sign, letter = ("-", letters[1]) if degrees < 0 else ("", letters[0])
    whole, tenths = divmod(round(abs(degrees) * 36000), 36000)
    minutes, seconds = tenths // 600, tenths % 600 / 10
    return [
        f"{degrees:.6f}",
        f"{degrees:+.6f}°".replace("-", "\u2212"),
        f"{abs(degrees):.6f}° {letter}",
        f"{letter}{abs(degrees):.6f}",
        f"{whole}°{minutes:02}'{seconds:04.1f}\"{letter}",
        f"{whole}º {minutes}\u2032 {seconds}\u2033 {letter.lower()}",
        f"{sign}{whole}° {minutes}' {seconds}''",
        f"{letter} {whole:03}° {tenths / 600:.4f}",
        f"{whole} {minutes} {seconds} {letter}",
    ]


STYLES, POINTS = st.integers(0, len(spellings(0, "NS")) - 1), st.sampled_from(".,")


@given(LONGITUDES, STYLES, POINTS)
def test_an_angle_is_read_in_any_spelling(degrees, style, point):
    text = spellings(degrees, "EW")[style].replace(".", point)
    assert parse_position(text, "longitude") == pytest.approx({"longitude": degrees}, abs=2e-6)


@given(LATITUDES, LONGITUDES, STYLES, POINTS, st.sampled_from([" ", ", ", ",", "; ", "\t", " / "]))
def test_a_pair_is_read_in_any_spelling_and_in_either_field(north, east, style, point, between):
    halves = spellings(north, "NS")[style], spellings(east, "EW")[style]
    text = between.join(half.replace(".", point) for half in halves)
    for axis in ("latitude", "longitude"):
        expected = {"latitude": north, "longitude": east}
        assert parse_position(text, axis) == pytest.approx(expected, abs=2e-6)


@given(st.text("0123456789.,;-+ °'\"NSEW@/:", max_size=24) | st.text())
def test_any_text_gives_degrees_in_range_or_a_refusal(text):
    try:
        position = parse_position(text, "latitude")
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert abs(position["latitude"]) <= 90 and abs(position.get("longitude", 0)) <= 180


@pytest.mark.parametrize(
    "text",
    [
        "(-33.45, -70.66)",
        "\u202a-33.45, -70.66\u202c",
        "-33.45, -70.66,",
        "70°39'36\"W 33°27'S",
        "https://www.google.com/maps/@-33.45,-70.66,15z",
        "https://www.google.com/maps/place/X/@-33.4,-70.6,9z/data=!3m1!8m2!3d-33.45!4d-70.66",
        "https://www.google.com/maps/search/?api=1&query=-33.45%2C-70.66",
        "https://www.google.com/maps/search/-33.45,+-70.66?entry=tts",
        "https://maps.apple.com/?ll=-33.45,-70.66&q=Pin",
        "https://www.openstreetmap.org/#map=17/-33.45/-70.66",
        "https://www.openstreetmap.org/?mlat=-33.45&mlon=-70.66#map=5/-30/-70",
        "https://www.bing.com/maps?cp=-33.45~-70.66&lvl=11",
        "geo:-33.45,-70.66;u=10",
    ],
)
def test_a_maps_link_gives_its_marker(text):
    assert parse_position(text, "latitude") == {"latitude": -33.45, "longitude": -70.66}


@pytest.mark.parametrize(
    "text",
    [
        *("", "nan", "91", "37 58", "37, 97", "37,97,23", "-37.97 S", "23.73 E", "37°61'"),
        *("37.97 N 23.73 N", "37.5°30'", "37.97, 181.0", "1" * 5000, "https://maps.app.goo.gl/x1"),
        *("geo:0,0?q=Athens", "https://maps.google.com/?q=37,97,23,73"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(text):
    with pytest.raises(InputError):
        parse_position(text, "latitude")
