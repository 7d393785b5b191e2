from clearwell.settings import Settings


class SourceSettings(Settings):
    pass
