from clearwell.settings import Settings


class BoosterSettings(Settings):
    pass
