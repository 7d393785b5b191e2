"""The state folder: a SQLite journal of every event, snapshots, the audit trail and the outbox.

An event and all that followed from it are committed together or not at all. The newest snapshot and
the journal after it give the machine's state back. One daemon writes; `History` reads alongside it.
"""
