from clearwell.settings import Settings


class LoopSettings(Settings):
    pass
