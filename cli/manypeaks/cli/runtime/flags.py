"""The flags that several commands share.

Each dataclass here is a group of flags, with one for each field. A command takes the group as one
parameter, and `grouped` expands it for Typer.
"""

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
"""The seconds that trials get to finish after SIGTERM.

Together with the time to hand the rest back, this fits in the 30 seconds that Kubernetes allows.
"""
MAX_WORKERS = 512
MAX_SECONDS = 86_400

_SECURITY = "Security"


class Fsync(StrEnum):
    """When the embedded store syncs to disk. The values are those of Redis's `appendfsync`."""

    ALWAYS = "always"
    EVERY_SECOND = "everysec"


def flag(name: str, metavar: str | None, text: str, **settings: Any) -> Any:
    """Declare the option `--name`, which can also be set by the variable `MANYPEAKS_NAME`.

    `text` is its help, and `settings` are passed on to `typer.Option`.
    """
    variable = "MANYPEAKS_" + name.upper().replace("-", "_")
    return Option(f"--{name}", envvar=variable, metavar=metavar, help=text, **settings)


def _file(name: str, text: str) -> Any:
    # Typer must not check that the file is readable. Its error would quote the value, which may be
    # a secret that was given in place of a path.
    return flag(name, "FILE", text, readable=False, rich_help_panel=_SECURITY)


def _switch(name: str, text: str) -> Any:
    return flag(name, None, text, rich_help_panel=_SECURITY)


File = Annotated[Path, Argument(metavar="FILE", help="A study file.")]
Name = Annotated[str, Argument(metavar="NAME", help="A study's name.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
LogFormat = Annotated[
    logs.Format,
    flag("log-format", None, "The format of notes and errors.", callback=logs.use, is_eager=True),
]


@dataclass(frozen=True)
class Crew:
    """The flags for a command's workers: how many there are, and how long they get to stop."""

    workers: Annotated[
        int, flag("workers", "N", "Trials to evaluate at once.", min=1, max=MAX_WORKERS)
    ] = 1
    grace: Annotated[
        int,
        flag(
            "grace",
            "SECONDS",
            "How long trials get to finish after SIGTERM.",
            min=0,
            max=MAX_SECONDS,
        ),
    ] = DEFAULT_GRACE


@dataclass(frozen=True)
class Storage:
    """The flags that say where `run` and `serve`, which start their own server, keep studies."""

    data: Annotated[
        Path | None,
        flag("data", "DIR", "The embedded store's folder.", show_default=str(DEFAULT_DATA)),
    ] = None
    redis: Annotated[str | None, flag("redis", "URL", "Use this Redis, and no data folder.")] = None
    redis_password_file: Annotated[
        Path | None, _file("redis-password-file", "A file that holds Redis's password.")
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
        int | None,
        flag(
            "wait-for-replicas",
            "N",
            "A change waits for each of Redis's replicas that is online, and for at least this "
            "many. With 0 it waits for none.",
            min=0,
        ),
    ] = None


@dataclass(frozen=True)
class Target:
    """The flags that say which server or data folder a command uses, and how it signs in."""

    server: Annotated[
        str | None, flag("server", "HOST:PORT", "The server to use.", show_default=DEFAULT_ADDRESS)
    ] = None
    data: Annotated[Path | None, flag("data", "DIR", "Use a data folder, and not a server.")] = None
    token_file: Annotated[
        Path | None, _file("token-file", "A file that holds the token. Or set MANYPEAKS_TOKEN.")
    ] = None
    tls: Annotated[bool, _switch("tls", "Use TLS. The flags below imply it.")] = False
    tls_ca: Annotated[
        Path | None, _file("tls-ca", "The authorities to trust, in place of the public ones.")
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
    client_key: Annotated[Path | None, _file("client-key", "This client's private key.")] = None


@dataclass(frozen=True)
class Access:
    """The flags of `serve` that say who may call it, and whether calls are encrypted."""

    tokens: Annotated[
        Path | None,
        _file(
            "tokens", "The tokens to accept. Each line is read-only or read-write, then a token."
        ),
    ] = None
    tls_cert: Annotated[Path | None, _file("tls-cert", "The server's certificate chain.")] = None
    tls_key: Annotated[Path | None, _file("tls-key", "The server's private key.")] = None
    client_ca: Annotated[
        Path | None, _file("client-ca", "Require a client certificate from these authorities.")
    ] = None
    allow_unauthenticated: Annotated[
        bool,
        _switch(
            "allow-unauthenticated",
            "Allow serving beyond loopback with no authentication.",
        ),
    ] = False


def pairs(flag_name: str, texts: list[str] | None) -> dict[str, str]:
    """Split the `NAME=VALUE` texts of a repeated flag into a dict, or raise `InvalidError`."""
    for text in texts or []:
        if "=" not in text:
            raise InvalidError(f"{flag_name}: {text!r} must have a name, '=' and then the rest")
    return {name: rest for name, _, rest in (text.partition("=") for text in texts or [])}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that Typer sees each of its dataclass parameters as a flag for each field.

    The wrapper puts the flags' values back into dataclasses before it calls the command.
    """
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
    """Settle a clash between `--data` and `rival`, which is `server` or `redis`.

    If one was on the command line and the other came from a variable, the variable's is dropped. If
    both came the same way, `InvalidError` is raised.
    """
    if not (values.get(rival) and values.get("data")):
        return
    sources = [context.get_parameter_source(name) for name in (rival, "data")]
    typed_rival, typed_data = (bool(each and each.name == "COMMANDLINE") for each in sources)
    if typed_rival == typed_data:
        raise InvalidError(f"give only one of --{rival} and --data, or of their variables")
    values["data" if typed_rival else rival] = None
