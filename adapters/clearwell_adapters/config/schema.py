"""The whole config: the core's sections, and the adapters'."""

from typing import Literal

from pydantic import Field

from clearwell.site import Site
from clearwell_adapters.mqtt.settings import MqttSettings
from clearwell_adapters.store.settings import StoreSettings
from clearwell_adapters.town.settings import TownSettings
from clearwell_adapters.workers.settings import WorkerSettings


class Config(Site):
    format: Literal["1", 1] = Field(1, alias="schema")
    network: str
    listen: str | None = None
    mqtt: MqttSettings = MqttSettings()
    store: StoreSettings = StoreSettings()
    town: TownSettings = TownSettings()
    workers: WorkerSettings = WorkerSettings()
