"""`tenant` and `key`."""

from typing import Annotated

from cyclopts import App, Parameter

from api.client import every
from cli.connection import LOCAL, Connection
from cli.errors import CommandError
from cli.output import moment, print_facts, print_json, print_table, say
from daemon.model.common import PageQuery
from daemon.model.tenants import ALL_SCOPES, NewTenant

tenant = App(name="tenant")
key = App(name="key")


@tenant.command(name="create")
async def create_tenant(name: str, *, limit: list[str] | None = None, connection: Connection = LOCAL) -> None:
    """Create a tenant, and print its first API key.

    Parameters
    ----------
    name
        What `--tenant` will call it.
    limit
        Such as `max_audience=20000`, or `max_per_minute=none` for no limit. May repeat.
    """
    fields = {"name": name, "limits": dict(map(_limit, limit))} if limit else NewTenant(name=name)
    async with connection.client() as client:
        created = await client.create_tenant(fields)
    if connection.json:
        return print_json(created)
    print_facts({"Tenant": created.name, "Id": created.id, "API key": created.api_key})
    return say("The key is shown only this once.")


@tenant.command(name="list")
async def list_tenants(*, connection: Connection = LOCAL) -> None:
    """List the tenants, with their main limits."""
    async with connection.client() as client:
        tenants = await every(client.tenants, PageQuery())
    if connection.json:
        return print_json(tenants)
    limits = ("max_audience", "max_per_minute", "max_daily_sends", "monthly_quota")
    return print_table(
        ["Name", "Id", "Audience", "Per minute", "Per day", "Quota"],
        ([each.name, each.id, *(getattr(each.limits, limit) for limit in limits)] for each in tenants),
    )


@key.command(name="create")
async def create_key(
    name: str,
    *,
    scope: Annotated[list[str] | None, Parameter(alias="--scopes")] = None,
    user_email: str | None = None,
    connection: Connection = LOCAL,
) -> None:
    """Create an API key, and print it.

    Parameters
    ----------
    name
        What the key is for.
    scope
        `contacts`, `sequences` or `settings`, each with `:read` or `:write`. May repeat. Without it, all.
    user_email
        Let the key see only this owner's sequences, and shared ones.
    """
    scopes = " ".join(scope or ALL_SCOPES).replace(",", " ").split()
    if unknown := set(scopes) - set(ALL_SCOPES):
        raise CommandError(f"{min(unknown)} is not a scope: choose from {', '.join(ALL_SCOPES)}")
    async with connection.client() as client:
        created = await client.create_key({"name": name, "scopes": scopes, "user_email": user_email})
    if connection.json:
        return print_json(created)
    print_facts(
        {
            "Key": created.name,
            "Id": created.id,
            "Scopes": " ".join(created.scopes),
            "API key": created.api_key,
        }
    )
    return say("The key is shown only this once.")


@key.command(name="list")
async def list_keys(*, connection: Connection = LOCAL) -> None:
    """List the tenant's API keys."""
    async with connection.client() as client:
        keys = await every(client.keys, PageQuery())
    if connection.json:
        return print_json(keys)
    return print_table(
        ["Name", "Id", "Scopes", "User", "Created"],
        (
            [each.name, each.id, " ".join(each.scopes), each.user_email, moment(each.created_at)]
            for each in keys
        ),
    )


@key.command(name="revoke")
async def revoke_key(
    key_ref: Annotated[str, Parameter(name="ID")], /, *, connection: Connection = LOCAL
) -> None:
    """Revoke an API key, at once and for good.

    Parameters
    ----------
    key_ref
        Its id, or its name if no other key has that.
    """
    async with connection.client() as client:
        named = [each.id for each in await every(client.keys, PageQuery()) if each.name == key_ref]
        if len(named) > 1:
            raise CommandError(f"{len(named)} keys are named {key_ref!r}: give one of {', '.join(named)}")
        deleted = await client.delete_key(named[0] if named else key_ref)
    return print_json(deleted) if connection.json else say(f"Revoked {key_ref}.")


def _limit(text: str) -> tuple[str, int | None]:
    name, _, value = text.partition("=")
    if value.lower() in ("none", "null"):
        return name, None
    if not value.isdecimal():
        raise CommandError(f"--limit {text}: write NAME=NUMBER or NAME=none, such as max_audience=20000")
    return name, int(value)
