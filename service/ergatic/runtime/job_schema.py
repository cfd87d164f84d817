"""The tables of the job store. SQLite's `user_version` counts the steps that have been applied."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

_FILE_NAME = "jobs.sqlite3"
_STEPS = (
    (
        """CREATE TABLE jobs (
            number INTEGER PRIMARY KEY AUTOINCREMENT,
            id TEXT NOT NULL UNIQUE,
            owner TEXT NOT NULL,
            idempotency_key TEXT,
            fingerprint TEXT NOT NULL,
            analysis TEXT NOT NULL,
            status TEXT NOT NULL DEFAULT 'queued',
            progress REAL NOT NULL DEFAULT 0,
            server TEXT,
            created_at REAL NOT NULL,
            started_at REAL,
            finished_at REAL,
            expires_at REAL,
            UNIQUE (owner, idempotency_key)
        )""",
        "CREATE INDEX jobs_by_status ON jobs (status, number)",
        "CREATE INDEX jobs_by_owner ON jobs (owner, number)",
        "CREATE INDEX jobs_by_expiry ON jobs (expires_at)",
        """CREATE TABLE parts (
            job TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
            kind TEXT NOT NULL,
            position INTEGER NOT NULL,
            content BLOB NOT NULL,
            PRIMARY KEY (job, kind, position)
        )""",
    ),
)
SCHEMA_VERSION = len(_STEPS)


class NewerSchema(Exception):
    """The store was written by a later version of the service."""


def refuse_newer_schema(data_dir: Path) -> None:
    """Any other fault of the store only stops the jobs, and is reported when they are used."""
    path = data_dir / _FILE_NAME
    with suppress(sqlite3.Error, OSError):
        if path.exists():
            with closing(sqlite3.connect(path)) as database:
                _version(database, path)


def open_database(data_dir: Path, most_bytes: int) -> sqlite3.Connection:
    path = data_dir / _FILE_NAME
    database = sqlite3.connect(path, timeout=30, isolation_level=None)
    try:
        _version(database, path)
        _configure(database, most_bytes)
        database.execute("BEGIN IMMEDIATE")
        with database:
            for step in range(_version(database, path), SCHEMA_VERSION):
                for statement in _STEPS[step]:
                    database.execute(statement)
                database.execute(f"PRAGMA user_version = {step + 1}")
    except BaseException:
        database.close()
        raise
    database.row_factory = sqlite3.Row
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > SCHEMA_VERSION:
        raise NewerSchema(
            f"{path} has schema version {version}, and this version of Ergatic reads up to {SCHEMA_VERSION}. "
            "Upgrade Ergatic, or set ERGATIC_DATA_DIR to another folder."
        )
    return version


def _configure(database: sqlite3.Connection, most_bytes: int) -> None:
    page_bytes = database.execute("PRAGMA page_size").fetchone()[0]
    for pragma in (
        "journal_mode = WAL",
        "synchronous = FULL",
        "foreign_keys = ON",
        f"journal_size_limit = {8 * 2**20}",
        f"max_page_count = {max(1, most_bytes // page_bytes)}",
    ):
        database.execute(f"PRAGMA {pragma}")
