"""The `town` section of a site's config. The daemon does not read it."""

from pydantic import Field

from clearwell.settings import Settings


class TownSettings(Settings):
    demand_error_share: float = Field(0.1, ge=0, le=0.5)  # standard deviation, at each consumer and hour
    chlorine_noise_mg_l: float = Field(0.02, ge=0, le=1)
    chlorine_gain_error_share: float = Field(0.02, ge=0, le=0.5)  # each analyser's calibration
    level_noise_m: float = Field(0.01, ge=0, le=1)
    dropout_share: float = Field(0.02, ge=0, le=0.5)  # of each instrument's readings
    warm_up_days: int = Field(7, ge=0, le=60)
