"""Brings a database to the current schema.

An empty database gets `schema.sql` whole. An older one gets the files `upgrades/NNNN_what.sql` that it lacks,
in order. Version 1 is the first released schema, so the first upgrade is 0002.
"""

from pathlib import Path
from typing import Any

import asyncpg
import structlog

log = structlog.get_logger()

OLDEST_POSTGRES = 15
UPGRADES = Path(__file__).with_name("upgrades")
MIGRATION_LOCK = int.from_bytes(b"paceline")


class MigrationError(Exception):
    """This daemon cannot use this database. The message is one line for the operator."""


def schema_sql() -> str:
    """The whole current schema: beside this file in a wheel, at the top of a checkout."""
    packaged = Path(__file__).with_name("schema.sql")
    return (packaged if packaged.exists() else Path(__file__).parents[2] / "schema.sql").read_text("utf-8")


def upgrades(folder: Path = UPGRADES) -> dict[int, Path]:
    """Each upgrade's file, by the version that it leads to."""
    files = sorted(folder.glob("*.sql"))
    versions = [int(file.name.partition("_")[0]) for file in files]
    if versions != list(range(2, len(files) + 2)):
        raise MigrationError(f"the upgrades in {folder} must be numbered from 0002 without gaps or repeats")
    return dict(zip(versions, files, strict=True))


def current_version(folder: Path = UPGRADES) -> int:
    return max(upgrades(folder), default=1)


async def stored_version(connection: "asyncpg.Connection[Any]") -> int:
    """The database's schema version, or 0 if Paceline has never used it."""
    if await connection.fetchval("SELECT to_regclass('schema_versions')") is None:
        return 0
    return int(await connection.fetchval("SELECT coalesce(max(version), 0) FROM schema_versions"))


async def migrate(connection: "asyncpg.Connection[Any]", folder: Path = UPGRADES) -> None:
    """Create or upgrade the schema, all or nothing. Daemons that start together take turns."""
    await _check_server(connection)
    known = current_version(folder)
    async with connection.transaction(isolation="read_committed"):
        await connection.execute("SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0")
        await connection.execute("SELECT pg_advisory_xact_lock($1)", MIGRATION_LOCK)
        # This statement also refreshes the session's view of the catalog after waiting for the lock.
        await connection.execute(
            """CREATE TABLE IF NOT EXISTS schema_versions (
                version integer PRIMARY KEY,
                applied_at timestamptz NOT NULL DEFAULT now()
            )"""
        )
        found = await stored_version(connection)
        if found > known:
            raise MigrationError(
                f"the database has schema version {found}, newer than this daemon's {known}: upgrade Paceline"
            )
        if found == 0:
            await apply_version(connection, known, schema_sql())
            return
        for version, file in upgrades(folder).items():
            if version > found:
                await apply_version(connection, version, file.read_text("utf-8"))
                log.info("upgraded the schema", version=version)


async def apply_version(connection: "asyncpg.Connection[Any]", version: int, sql: str) -> None:
    try:
        await connection.execute(f"{sql}\n;INSERT INTO schema_versions (version) VALUES ({version})")
    except asyncpg.PostgresError as error:
        raise MigrationError(
            f"schema version {version} could not be applied, and nothing was changed: {error.args[0]}. "
            "Paceline needs a database of its own, in which its user may create tables"
        ) from error


async def _check_server(connection: "asyncpg.Connection[Any]") -> None:
    major = connection.get_server_version().major
    if major < OLDEST_POSTGRES:
        raise MigrationError(f"the database is PostgreSQL {major}: Paceline needs {OLDEST_POSTGRES} or newer")
    encoding = await connection.fetchval("SHOW server_encoding")
    if encoding != "UTF8":
        raise MigrationError(f"the database's encoding is {encoding}: create it with ENCODING 'UTF8'")
