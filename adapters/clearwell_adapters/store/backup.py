"""A consistent copy of a store, taken while its daemon runs."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from clearwell.errors import InputError
from clearwell_adapters.store.history import History
from clearwell_adapters.store.schema import FILE_NAME


def back_up(state: Path, target: Path) -> Path:
    """The copy appears whole and checked, or not at all. No file is overwritten."""
    target = target / FILE_NAME if target.is_dir() else target
    if target.exists():
        raise InputError(f"{target}: exists already; a backup overwrites nothing")
    with History(state) as history:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".backup-") as scratch:
            partial = Path(scratch) / FILE_NAME
            try:
                with closing(sqlite3.connect(partial)) as copy:
                    history.database.backup(copy)
                    copy.execute("PRAGMA journal_mode = DELETE")  # one file, readable on read-only media
                    verdict = copy.execute("PRAGMA quick_check").fetchone()[0]
            except sqlite3.Error as error:
                raise InputError(f"{target}: cannot copy {history.path}: {error}") from None
            if verdict != "ok":
                raise InputError(f"{history.path}: the store is damaged: {verdict}")
            partial.chmod(0o640)
            os.replace(partial, target)
    return target
