from clearwell.settings import Settings


class ResponseSettings(Settings):
    pass
