"""How the model is run: pressure-driven always, on the site's local clock."""

from zoneinfo import ZoneInfo, available_timezones

from pydantic import Field, field_validator, model_validator

from clearwell.errors import nearest_hint
from clearwell.settings import Settings


class HydraulicSettings(Settings):
    timezone: str = "UTC"
    no_supply_pressure_m: float = Field(0.0, ge=0)
    full_supply_pressure_m: float = 14.0688  # 20 psi
    pressure_exponent: float = Field(0.5, gt=0)

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"no time zone {name!r}{nearest_hint(name, available_timezones())}") from None
        return name

    @model_validator(mode="after")
    def _pressures_in_order(self) -> "HydraulicSettings":
        if self.full_supply_pressure_m < self.no_supply_pressure_m + 0.1:
            raise ValueError("full_supply_pressure_m must be at least 0.1 above no_supply_pressure_m")
        return self
