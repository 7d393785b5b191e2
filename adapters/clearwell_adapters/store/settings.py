from pydantic import Field

from clearwell.settings import Settings


class StoreSettings(Settings):
    keep_readings_days: float = Field(90, ge=1)
    keep_incidents_days: float = Field(3650, ge=1)  # the audit trail, and the journal of each incident
