from clearwell.settings import Settings


class StoreSettings(Settings):
    pass
