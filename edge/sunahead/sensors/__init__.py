"""Sources of irradiance or plant-power readings."""
