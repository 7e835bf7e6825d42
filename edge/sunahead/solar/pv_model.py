"""The plant's power for any GHI. The models are pvlib's, and the tests hold them to its values.

Power is not proportional to GHI: under a cloud, a tilted or tracking array loses its beam light
faster than a level one. So GHI is split into beam and diffuse light, and each is transposed.
"""

import numpy as np

from sunahead.config.plant import Plant, PvArray
from sunahead.core.arrays import Floats
from sunahead.solar.almanac import Almanac
from sunahead.solar.power_curves import CURVE_INDICES, PowerCurves

# The defaults of PVWatts version 5 (Dobos 2014) for standard modules and an inverter.
_GAMMA_PDC = -0.0047  # The change of power with cell temperature, per kelvin.
_INVERTER_EFFICIENCY = 0.96
_AIR_CELSIUS = 20.0  # No air temperature is measured. A meter corrects for the real one.
_HEAT_LOSS = 25.0 + 6.84  # W/m² for each kelvin: Faiman's (2008) two terms, in a wind of 1 m/s.
_ALBEDO = 0.25
# This is Driesse's polynomial for Erbs's diffuse share, against the clearness index.
_ERBS = (
    *(12.26911439571261, -16.470508424697307, 4.246926715218317),
    *(-0.11390583806313881, 0.946296633571001),
)
# Some of any sky's light is diffuse. This bounds the beam where the sun is low.
_MAX_BEAM_SHARE = 0.93
# Erbs's fit to hourly means leaves this much beam under an overcast, where a minute has none.
_OVERCAST_BEAM = 0.02
# The standard deviation of the real beam share about the model's, against the modelled share.
# Overcast is sure to have no beam; broken cloud can give the same GHI with or without the sun.
_SPLIT_ERROR = ((0.0, 0.03, 0.25, 0.55, 0.85), (0.005, 0.02, 0.13, 0.13, 0.06))


def power_curves(plant: Plant, latitude: float, almanac: Almanac) -> PowerCurves:
    """Return the plant's curves at the almanac's times, in kW before any AC limit."""
    sky = Almanac(*(column[:, None] for column in vars(almanac).values()))
    ghi = sky.ghi * CURVE_INDICES
    beam_share = _beam_share(sky, ghi)
    more_beam = np.minimum(beam_share + np.interp(beam_share, *_SPLIT_ERROR), 1)
    total, shaded, brighter = np.zeros((3, *ghi.shape))
    for array in plant.arrays:
        tilt, facing = surface_orientation(array, latitude, sky.apparent_zenith, sky.azimuth)
        direct, diffuse = _hay_davies(sky, tilt, facing, ghi, beam_share)
        total += _ac_power(array, direct + diffuse)
        shaded += _ac_power(array, diffuse)
        brighter += _ac_power(array, np.add(*_hay_davies(sky, tilt, facing, ghi, more_beam)))
    split_error = np.abs(brighter - total)  # Opposite arrays cancel each other's.
    return PowerCurves(*(curve * (1 - plant.losses) for curve in (total, shaded, split_error)))


def surface_orientation(
    array: PvArray, latitude: float, zenith: Floats, azimuth: Floats
) -> tuple[Floats, Floats]:
    """Return the modules' tilt and azimuth in degrees, for each position of the sun.

    A tracker turns as in pvlib's `singleaxis`, on level ground. At night it rests unturned.
    """
    toward_equator = 180.0 if latitude >= 0 else 0.0
    facing = toward_equator if array.azimuth is None else array.azimuth
    if not array.tracker:
        return np.full_like(zenith, array.tilt), np.full_like(zenith, facing)
    across = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth - facing))
    turn = np.arctan2(across, _cos_incidence(array.tilt, facing, zenith, azimuth))
    if array.backtrack:
        turn -= np.sign(turn) * np.arccos(np.minimum(np.abs(np.cos(turn)) / array.gcr, 1))
    limit, slope = np.radians(array.max_angle), np.radians(array.tilt)
    turn = np.where(zenith > 90, 0, turn.clip(-limit, limit))
    swing = np.degrees(np.arctan2(np.sin(turn), np.cos(turn) * np.sin(slope)))
    return np.degrees(np.arccos(np.cos(turn) * np.cos(slope))), (facing + swing) % 360


def _cos_incidence(
    tilt: Floats | float, facing: Floats | float, zenith: Floats, azimuth: Floats
) -> Floats:
    """Return the cosine of the angle between the sun and a plane's normal, given degrees."""
    slope, sun = np.radians(tilt), np.radians(zenith)
    sideways = np.sin(slope) * np.sin(sun) * np.cos(np.radians(azimuth - facing))
    return np.asarray(np.cos(slope) * np.cos(sun) + sideways)


def _hay_davies(
    sky: Almanac, tilt: Floats, facing: Floats, ghi: Floats, beam_share: Floats
) -> tuple[Floats, Floats]:
    """Return a plane's direct and diffuse irradiance in W/m² (Hay and Davies 1980).

    `ghi` and `beam_share` are (time, clear-sky index), and all else is (time, 1). The diffuse light
    includes that from the ground. The bounds on the sun's height are pvlib's and keep it finite.
    """
    cos_zenith, cos_tilt = np.cos(np.radians(sky.apparent_zenith)), np.cos(np.radians(tilt))
    lit = np.maximum(_cos_incidence(tilt, facing, sky.apparent_zenith, sky.azimuth), 0)
    dni, dhi = ghi * beam_share / np.maximum(cos_zenith, 1e-3), ghi * (1 - beam_share)
    anisotropy = dni / sky.dni_extra
    isotropic = np.maximum(dhi * (1 - anisotropy) * (1 + cos_tilt) / 2, 0)
    circumsolar = dhi * anisotropy * lit / np.maximum(cos_zenith, 0.01745)
    return dni * lit, isotropic + circumsolar + ghi * _ALBEDO * (1 - cos_tilt) / 2


def _beam_share(sky: Almanac, ghi: Floats) -> Floats:
    """Split (time, clear-sky index) GHI by the Erbs model, scaled to the site's clear sky.

    Erbs's correlation knows nothing of the site's altitude or haze. As in the DIRINDEX model, its
    beam is therefore scaled so that a clear-sky index of 1 gives the clear sky's own split.
    """
    clear_share = 1 - sky.dhi / np.maximum(sky.ghi, 1e-6)
    correction = clear_share / np.maximum(_erbs_beam_share(sky, sky.ghi), 0.05)
    share = np.clip(_erbs_beam_share(sky, ghi) * correction, 0, _MAX_BEAM_SHARE)
    # Light beyond the clear sky's comes from bright cloud, so the beam stops growing. It is allowed
    # to pass the clear sky's by a tenth, as on a very clean day.
    return np.asarray(np.minimum(share, 1.1 * clear_share / np.maximum(CURVE_INDICES, 1e-6)))


def _erbs_beam_share(sky: Almanac, ghi: Floats) -> Floats:
    """Return the beam's share of GHI as pvlib's `erbs_driesse` does, less an overcast's."""
    level = sky.dni_extra * np.maximum(np.cos(np.radians(sky.apparent_zenith)), 0.065)
    clearness = ghi / level
    diffuse = np.where(clearness > 0.216, np.polyval(_ERBS, clearness), 1 - 0.09 * clearness)
    diffuse = np.where(clearness > 0.792, 0.165, diffuse)
    return np.asarray(np.maximum(1 - diffuse - _OVERCAST_BEAM, 0) * (sky.apparent_zenith <= 87))


def _ac_power(array: PvArray, poa_global: Floats) -> Floats:
    """Turn plane-of-array irradiance in W/m² into kW: Faiman's cell temperature, then PVWatts."""
    cell_celsius = _AIR_CELSIUS + poa_global / _HEAT_LOSS
    dc_kw = array.capacity_kw * poa_global / 1000 * (1 + _GAMMA_PDC * (cell_celsius - 25))
    return np.asarray(np.maximum(dc_kw, 0) * _INVERTER_EFFICIENCY)
