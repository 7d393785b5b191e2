"""The `town` section of a site's config. The daemon does not read it."""

from typing import Annotated

from pydantic import Field

from clearwell.settings import Settings

Rate = Annotated[float, Field(gt=0, le=1e4)]
Duration = Annotated[float, Field(ge=1 / 12, le=48)]


class TownSettings(Settings):
    demand_error_share: float = Field(0.1, ge=0, le=0.5)  # standard deviation, at each consumer and hour
    chlorine_noise_mg_l: float = Field(0.02, ge=0, le=1)
    chlorine_gain_error_share: float = Field(0.02, ge=0, le=0.5)  # each analyser's calibration
    level_noise_m: float = Field(0.01, ge=0, le=1)
    dropout_share: float = Field(0.02, ge=0, le=0.5)  # of each instrument's readings
    warm_up_days: int = Field(7, ge=0, le=60)

    # The ranges that a drill draws from. The rates are 2.5 to 4 mol/min of potassium cyanide.
    incident_rate_g_s: tuple[Rate, Rate] = (2.7, 4.3)
    incident_duration_h: tuple[Duration, Duration] = (3.0, 6.0)
