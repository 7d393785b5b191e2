"""The tables. The schema's version is the number of migrations applied; a released one never changes."""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clearwell.errors import InputError

FILE_NAME = "clearwell.db"
APPLICATION_ID = 0x434C5752  # "CLWR"

MIGRATIONS = (
    """
    CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

    -- Every event in the order handled. A reading fills the columns; any other event is JSON in `body`.
    CREATE TABLE journal (
        seq INTEGER PRIMARY KEY, now_s REAL NOT NULL,
        sensor TEXT, parameter TEXT, value REAL, time_s REAL, good INTEGER, body TEXT
    );
    CREATE INDEX journal_by_time ON journal (time_s, sensor) WHERE time_s IS NOT NULL;
    CREATE VIEW readings AS
        SELECT sensor, parameter, value, time_s, good FROM journal WHERE time_s IS NOT NULL;

    -- The machine after event `seq`, as zlib-compressed JSON. One not `kept` gives way to the next.
    CREATE TABLE snapshots (
        seq INTEGER PRIMARY KEY, now_s REAL, kept INTEGER NOT NULL, config TEXT NOT NULL, state BLOB NOT NULL
    );

    CREATE TABLE audit (
        id INTEGER PRIMARY KEY, seq INTEGER NOT NULL, time_s REAL NOT NULL,
        kind TEXT NOT NULL, incident_id TEXT, data TEXT NOT NULL
    );
    CREATE INDEX audit_by_incident ON audit (incident_id) WHERE incident_id IS NOT NULL;
    CREATE INDEX audit_by_time ON audit (time_s);
    CREATE TABLE incidents (
        id TEXT PRIMARY KEY, snapshot_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL,
        first_s REAL NOT NULL, last_s REAL NOT NULL
    );

    -- What the broker has not confirmed, and the newest message of each retained topic.
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL, retain INTEGER NOT NULL
    );
    CREATE UNIQUE INDEX outbox_retained ON outbox (topic) WHERE retain;

    -- Recent messages that carry no time, by which a redelivery is known.
    CREATE TABLE deliveries (packet_id INTEGER PRIMARY KEY, checksum INTEGER NOT NULL);
    """,
)


def version_of(database: sqlite3.Connection, path: Path, newest: int) -> int:
    """The schema's version, 0 for an empty file. Refuses a file that is not ours, or is newer."""
    try:
        version: int = database.execute("PRAGMA user_version").fetchone()[0]
        owner = database.execute("PRAGMA application_id").fetchone()[0]
        tables = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: cannot be read as a Clearwell store: {error}") from None
    if owner != APPLICATION_ID and (tables or version):
        raise InputError(f"{path}: is a SQLite file, but not a Clearwell store")
    if version > newest:
        raise InputError(
            f"{path}: written by a newer Clearwell (schema {version}; this one knows up to {newest}); "
            "upgrade, or restore a backup"
        )
    return version


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, zlib.error) as error:
        if type(error) not in (sqlite3.DatabaseError, zlib.error):  # a subclass is a fault of another kind
            raise
        raise InputError(f"{path}: the store is damaged ({error}); restore a backup") from None


def migrate(database: sqlite3.Connection, path: Path, migrations: tuple[str, ...] = MIGRATIONS) -> None:
    """Bring the schema up to date. A step that fails leaves the store as it was before that step."""
    for index in range(version_of(database, path, len(migrations)), len(migrations)):
        stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {index + 1};"
        try:
            database.executescript(f"BEGIN IMMEDIATE; {migrations[index]}; {stamp} COMMIT;")
        except sqlite3.Error as error:
            database.rollback()
            raise InputError(f"{path}: cannot migrate to schema {index + 1}: {error}") from None
