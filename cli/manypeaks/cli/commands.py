"""The commands and their flags."""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from manypeaks.cli import backends, summary, working
from manypeaks.cli.backends import DEFAULT_DATA, Fsync
from manypeaks.cli.signals import Interrupted
from manypeaks.cli.terminal import note, say
from manypeaks.client import InvalidError
from manypeaks.client.client import DEFAULT_ADDRESS, DEFAULT_PATIENCE
from manypeaks.client.study_file import read_spec
from manypeaks.client.transport import is_loopback

MAX_WORKERS = 512

File = Annotated[Path, Argument(metavar="FILE", help="A study file.")]
Name = Annotated[str, Argument(metavar="NAME", help="A study's name.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
WorkerCount = Annotated[
    int,
    Option(
        min=1,
        max=MAX_WORKERS,
        envvar="MANYPEAKS_WORKERS",
        metavar="N",
        help="Trials to evaluate at once.",
    ),
]
Server = Annotated[
    str | None,
    Option(
        envvar="MANYPEAKS_SERVER",
        metavar="HOST:PORT",
        help="The server to use.",
        show_default=DEFAULT_ADDRESS,
    ),
]
Data = Annotated[
    Path | None,
    Option(envvar="MANYPEAKS_DATA", metavar="DIR", help="Use a data folder, and not a server."),
]
OwnData = Annotated[
    Path | None,
    Option(
        envvar="MANYPEAKS_DATA",
        metavar="DIR",
        help="The embedded store's folder.",
        show_default=str(DEFAULT_DATA),
    ),
]
RedisUrl = Annotated[
    str | None,
    Option(envvar="MANYPEAKS_REDIS", metavar="URL", help="Use this Redis, and no data folder."),
]
FsyncOption = Annotated[
    Fsync,
    Option(
        envvar="MANYPEAKS_FSYNC",
        help="When the embedded store syncs to disk. everysec is faster, and may lose the last "
        "second or two in a crash.",
    ),
]
Copies = Annotated[
    int,
    Option(
        min=0,
        envvar="MANYPEAKS_WAIT_FOR_REPLICAS",
        metavar="N",
        help="Acknowledge a change only once this many of Redis's replicas have it.",
    ),
]
Listen = Annotated[
    str, Option(envvar="MANYPEAKS_LISTEN", metavar="HOST:PORT", help="Port 0 picks a free one.")
]

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"manypeaks {metadata.version('manypeaks')}")
        raise typer.Exit


@app.callback()
def manypeaks(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find every good design of an objective that is expensive to evaluate."""


@app.command()
def run(
    context: typer.Context,
    file: File,
    workers: WorkerCount = 1,
    data: OwnData = None,
    redis: RedisUrl = None,
    fsync: FsyncOption = Fsync.ALWAYS,
    wait_for_replicas: Copies = 0,
    as_json: AsJson = False,
) -> None:
    """Run a study with a store, server and workers of its own. Run it again to resume."""
    redis, data = _either(context, "redis", redis, data)
    spec = read_spec(file)
    with (
        working.evaluators_for(
            spec, workers, None if redis else data or DEFAULT_DATA
        ) as evaluators,
        backends.open_store(redis, data, fsync, wait_for_replicas) as (database, alone),
        backends.private_server(database) as client,
    ):
        working.work_on(client, spec, evaluators, as_json, alone)


@app.command()
def serve(
    context: typer.Context,
    listen: Listen = DEFAULT_ADDRESS,
    redis: RedisUrl = None,
    data: OwnData = None,
    fsync: FsyncOption = Fsync.ALWAYS,
    wait_for_replicas: Copies = 0,
) -> None:
    """Run one replica of the service."""
    from manypeaks.service.server import serving

    redis, data = _either(context, "redis", redis, data)
    with (
        suppress(Interrupted),
        backends.open_store(redis, data, fsync, wait_for_replicas) as (database, _),
        serving(database, listen) as address,
    ):
        note(f"Listening on {address}")
        if not is_loopback(address):
            note("warning: there is no authentication, so whoever can connect can do anything")
        while True:
            time.sleep(0.2)  # A signal that lands on another thread is seen on waking.


@app.command()
def work(
    context: typer.Context,
    file: File,
    workers: WorkerCount = 1,
    server: Server = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Create or join a study, and evaluate its trials until it ends."""
    server, data = _either(context, "server", server, data)
    spec = read_spec(file)
    with (
        working.evaluators_for(spec, workers, data) as evaluators,
        backends.open_client(server, data, DEFAULT_PATIENCE) as client,
    ):
        working.work_on(client, spec, evaluators, as_json)


@app.command()
def show(
    context: typer.Context,
    name: Name,
    server: Server = None,
    data: Data = None,
    as_json: AsJson = False,
) -> None:
    """Show a study's progress and optima."""
    with backends.open_existing(*_either(context, "server", server, data)) as client:
        summary.print_study(client.study(name), as_json)


@app.command("list")
def list_studies(
    context: typer.Context, server: Server = None, data: Data = None, as_json: AsJson = False
) -> None:
    """List the studies."""
    with backends.open_existing(*_either(context, "server", server, data)) as client:
        studies = client.list_studies()
    if as_json:
        print(json.dumps({"studies": [asdict(status) for status in studies]}))
    elif studies:
        summary.print_studies(studies)
    else:
        note("There are no studies.")


@app.command()
def delete(context: typer.Context, name: Name, server: Server = None, data: Data = None) -> None:
    """Delete a study and all its trials."""
    server, data = _either(context, "server", server, data)
    with backends.open_existing(server, data) as client:
        client.delete_study(name)
    if data:
        shutil.rmtree(backends.scratch_folder(data, name), ignore_errors=True)
    note(f"Deleted {name}.")


def _either(
    context: typer.Context, flag: str, remote: str | None, data: Path | None
) -> tuple[str | None, Path | None]:
    """Keep one of `--data` and its rival. A flag that was typed beats a variable."""
    if not (remote and data):
        return remote, data
    sources = [context.get_parameter_source(name) for name in (flag, "data")]
    typed_remote, typed_data = (bool(each and each.name == "COMMANDLINE") for each in sources)
    if typed_remote == typed_data:
        raise InvalidError(f"give only one of --{flag} and --data, or of their variables")
    return (remote, None) if typed_remote else (None, data)
