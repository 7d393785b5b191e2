from clearwell.settings import Settings


class DetectionSettings(Settings):
    pass
