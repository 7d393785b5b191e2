from clearwell.settings import Settings


class MqttSettings(Settings):
    pass
