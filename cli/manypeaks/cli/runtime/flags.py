"""The flags that several commands share. A dataclass here is a group of them."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from manypeaks.cli.output import logs
from manypeaks.client import InvalidError
from manypeaks.client.rpc.client import DEFAULT_ADDRESS

DEFAULT_DATA = Path(".manypeaks")
DEFAULT_GRACE = 20
"""With the time to hand trials back, this fits in the 30 seconds that Kubernetes allows."""
MAX_WORKERS = 512
MAX_SECONDS = 86_400

_SECURITY = "Security"


class Fsync(StrEnum):
    ALWAYS = "always"
    EVERY_SECOND = "everysec"


def flag(name: str, metavar: str | None, text: str, **settings: Any) -> Any:
    """An option with a variable of the same name."""
    variable = "MANYPEAKS_" + name.upper().replace("-", "_")
    return Option(f"--{name}", envvar=variable, metavar=metavar, help=text, **settings)


def _file(name: str, text: str) -> Any:
    # Not checked here, since that error would quote the value, which may be a misplaced secret.
    return flag(name, "FILE", text, readable=False, rich_help_panel=_SECURITY)


def _switch(name: str, text: str) -> Any:
    return flag(name, None, text, rich_help_panel=_SECURITY)


File = Annotated[Path, Argument(metavar="FILE", help="A study file.")]
Name = Annotated[str, Argument(metavar="NAME", help="A study's name.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
LogFormat = Annotated[
    logs.Format,
    flag("log-format", None, "Of standard error.", callback=logs.use, is_eager=True),
]


@dataclass(frozen=True)
class Crew:
    """A command's workers."""

    workers: Annotated[
        int, flag("workers", "N", "Trials to evaluate at once.", min=1, max=MAX_WORKERS)
    ] = 1
    grace: Annotated[
        int,
        flag("grace", "SECONDS", "For trials to finish after SIGTERM.", min=0, max=MAX_SECONDS),
    ] = DEFAULT_GRACE


@dataclass(frozen=True)
class Storage:
    """Where a command with a server of its own keeps studies."""

    data: Annotated[
        Path | None,
        flag("data", "DIR", "The embedded store's folder.", show_default=str(DEFAULT_DATA)),
    ] = None
    redis: Annotated[str | None, flag("redis", "URL", "Use this Redis, and no data folder.")] = None
    redis_password_file: Annotated[
        Path | None, _file("redis-password-file", "Holds Redis's password.")
    ] = None
    fsync: Annotated[
        Fsync,
        flag(
            "fsync",
            None,
            "When the embedded store syncs to disk. everysec is faster, and may lose the last "
            "second or two in a crash.",
        ),
    ] = Fsync.ALWAYS
    wait_for_replicas: Annotated[
        int,
        flag(
            "wait-for-replicas",
            "N",
            "Acknowledge a change only once this many of Redis's replicas have it.",
            min=0,
        ),
    ] = 0


@dataclass(frozen=True)
class Target:
    """Where any other command finds its studies."""

    server: Annotated[
        str | None, flag("server", "HOST:PORT", "The server to use.", show_default=DEFAULT_ADDRESS)
    ] = None
    data: Annotated[Path | None, flag("data", "DIR", "Use a data folder, and not a server.")] = None
    token_file: Annotated[
        Path | None, _file("token-file", "Holds the token. Or put that in MANYPEAKS_TOKEN.")
    ] = None
    tls: Annotated[bool, _switch("tls", "Use TLS. The flags below imply it.")] = False
    tls_ca: Annotated[
        Path | None, _file("tls-ca", "Who vouches for the server, if no public authority does.")
    ] = None
    tls_server_name: Annotated[
        str | None,
        flag(
            "tls-server-name",
            "NAME",
            "The name in the server's certificate, if not that in --server.",
            rich_help_panel=_SECURITY,
        ),
    ] = None
    client_cert: Annotated[Path | None, _file("client-cert", "This client's certificate.")] = None
    client_key: Annotated[Path | None, _file("client-key", "Its key.")] = None


@dataclass(frozen=True)
class Access:
    """Who may call a server."""

    tokens: Annotated[
        Path | None, _file("tokens", "Lines of read-only or read-write, and then a token.")
    ] = None
    tls_cert: Annotated[Path | None, _file("tls-cert", "The server's certificate chain.")] = None
    tls_key: Annotated[Path | None, _file("tls-key", "Its key.")] = None
    client_ca: Annotated[
        Path | None, _file("client-ca", "Require a client certificate from these authorities.")
    ] = None
    allow_unauthenticated: Annotated[
        bool, _switch("allow-unauthenticated", "Run open on an address that is not loopback.")
    ] = False


def pairs(flag_name: str, texts: list[str] | None) -> dict[str, str]:
    for text in texts or []:
        if "=" not in text:
            raise InvalidError(f"{flag_name}: {text!r} must have a name, '=' and then the rest")
    return {name: rest for name, _, rest in (text.partition("=") for text in texts or [])}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter as the flags that are its fields."""
    declared = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in declared if is_dataclass(p.annotation)}
    flat = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    for each in declared:
        group = groups.get(each.name)
        members = inspect.signature(group).parameters.values() if group else [each]
        flat += [member.replace(kind=member.KEYWORD_ONLY) for member in members]

    @functools.wraps(command)
    def call(context: typer.Context, **values: Any) -> None:
        for rival in ("server", "redis"):
            _keep_one(context, rival, values)
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call


def _keep_one(context: typer.Context, rival: str, values: dict[str, Any]) -> None:
    """Of `--data` and its rival. A flag that was typed beats a variable."""
    if not (values.get(rival) and values.get("data")):
        return
    sources = [context.get_parameter_source(name) for name in (rival, "data")]
    typed_rival, typed_data = (bool(each and each.name == "COMMANDLINE") for each in sources)
    if typed_rival == typed_data:
        raise InvalidError(f"give only one of --{rival} and --data, or of their variables")
    values["data" if typed_rival else rival] = None
