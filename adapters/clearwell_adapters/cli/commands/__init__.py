"""One module per command, each with a `register(app)`.

Modules import what is slow inside their functions, so that `clearwell --help` stays quick.
"""
