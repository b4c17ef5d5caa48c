"""The store's tables, and opening a store of any released version."""

import sqlite3
from pathlib import Path

from epochwatch.errors import InputError

FILE = "epochwatch.sqlite"
APPLICATION_ID = 0x45504F57  # "EPOW"

# Script n takes a store from version n to n + 1. A released script is never edited: a change is a new one.
# Times are POSIX seconds; `record` is the JSON that was published. The daemon's own site is "", as is "no station".
MIGRATIONS = (
    """
    CREATE TABLE station (id INTEGER PRIMARY KEY, site TEXT NOT NULL, name TEXT NOT NULL, UNIQUE (site, name));
    CREATE TABLE journal (id INTEGER PRIMARY KEY, site TEXT NOT NULL, data BLOB NOT NULL);
    CREATE INDEX journal_site ON journal (site);
    CREATE TABLE checkpoint (site TEXT PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE solutions (
        id INTEGER PRIMARY KEY, station INTEGER NOT NULL, first REAL NOT NULL, last REAL NOT NULL,
        count INTEGER NOT NULL, thinned INTEGER NOT NULL DEFAULT 0, data BLOB NOT NULL);
    CREATE INDEX solutions_time ON solutions (station, last, first, thinned);
    CREATE TABLE epoch (
        site TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL, record TEXT NOT NULL,
        UNIQUE (site, station, time));
    CREATE TABLE sample (
        site TEXT NOT NULL, measurement TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL, tags TEXT NOT NULL,
        record TEXT NOT NULL, UNIQUE (site, measurement, station, time, tags));
    CREATE TABLE forecast (
        site TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL, record TEXT NOT NULL,
        UNIQUE (site, station, time));
    CREATE TABLE reference (
        site TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL, message TEXT NOT NULL, record TEXT NOT NULL,
        UNIQUE (site, station, time, message));
    CREATE TABLE alert (
        id TEXT PRIMARY KEY, site TEXT NOT NULL, station TEXT NOT NULL, state TEXT NOT NULL, started REAL NOT NULL,
        time REAL NOT NULL, record TEXT NOT NULL);
    CREATE INDEX alert_state ON alert (state, site);
    CREATE TABLE alert_change (
        id TEXT NOT NULL, revision INTEGER NOT NULL, site TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL,
        record TEXT NOT NULL, UNIQUE (id, revision));
    CREATE INDEX alert_change_time ON alert_change (site, time);
    CREATE TABLE latest (
        kind TEXT NOT NULL, site TEXT NOT NULL, name TEXT NOT NULL, record TEXT NOT NULL, UNIQUE (kind, site, name));
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT, sink TEXT NOT NULL, priority INTEGER NOT NULL, queued REAL NOT NULL,
        record TEXT NOT NULL);
    CREATE INDEX outbox_order ON outbox (sink, priority);
    CREATE TABLE refused (
        id INTEGER PRIMARY KEY, sink TEXT NOT NULL, time REAL NOT NULL, reason TEXT NOT NULL, record TEXT NOT NULL);
    CREATE TABLE command (id INTEGER PRIMARY KEY AUTOINCREMENT, request TEXT NOT NULL, reply TEXT);
    """,
    """
    CREATE TABLE decision (
        site TEXT NOT NULL, station TEXT NOT NULL, time REAL NOT NULL, record TEXT NOT NULL,
        UNIQUE (site, station, time, record));
    DROP TABLE command;
    """,
)
VERSION = len(MIGRATIONS)


def is_damage(error: BaseException) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _version(db: sqlite3.Connection, path: Path) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        if db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise InputError(f"{path}: this is a database of another program")
        return 0
    if version > VERSION:
        raise InputError(f"{path}: written by a newer epochwatch (store version {version}; this one reads {VERSION})")
    return version


def _migrate(db: sqlite3.Connection, path: Path) -> None:
    """All in one transaction, and from the version found inside it: another process may have been quicker."""
    db.execute("BEGIN IMMEDIATE")
    version = _version(db, path)
    for statement in "".join(MIGRATIONS[version:]).split(";"):
        db.execute(statement)
    if version == 1:
        from epochwatch.store.version1 import take_out_facts

        take_out_facts(db)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {VERSION}")
    db.execute("COMMIT")


def connect(path: Path) -> sqlite3.Connection:
    """The store at `path`, created or migrated as needed. Transactions are the caller's to begin."""
    db = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
    try:
        version = _version(db, path)
        if version == 0:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        if version < VERSION:
            db.execute("PRAGMA journal_mode = WAL")
            _migrate(db, path)
        db.execute("PRAGMA synchronous = FULL")  # a commit must survive a power cut
        db.execute("PRAGMA journal_size_limit = 8388608")
    except BaseException:
        db.close()
        raise
    return db
