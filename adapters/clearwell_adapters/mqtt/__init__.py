"""The link to the broker, and the translation between its messages and the loop's events.

A message is acknowledged only when the caller says so. Whatever arrives, decoding gives events or
raises `Dropped`. No password is ever put into a message for the log.
"""
