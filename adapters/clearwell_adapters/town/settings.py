from clearwell.settings import Settings


class TownSettings(Settings):
    pass
