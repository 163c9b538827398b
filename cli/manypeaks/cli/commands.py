"""The commands."""

import json
import shutil
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from typing import Annotated

import typer

from manypeaks.cli import backends, flags, summary, working
from manypeaks.cli.flags import AsJson, Crew, File, LogFormat, Name, Storage, Target, flag, grouped
from manypeaks.cli.logs import Format, note
from manypeaks.cli.signals import Interrupted
from manypeaks.cli.terminal import say
from manypeaks.client.client import DEFAULT_ADDRESS, DEFAULT_PATIENCE
from manypeaks.client.study_file import read_spec
from manypeaks.v1.wire import CONNECTION_AGE_SECONDS

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"manypeaks {metadata.version('manypeaks')}")
        raise typer.Exit


@app.callback()
def manypeaks(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find every good design of an objective that is expensive to evaluate."""


@app.command()
@grouped
def run(
    file: File,
    crew: Crew,
    storage: Storage,
    as_json: AsJson = False,
    log_format: LogFormat = Format.TEXT,
) -> None:
    """Run a study with a store, server and workers of its own. Run it again to resume."""
    spec, data = read_spec(file), None if storage.redis else storage.data or flags.DEFAULT_DATA
    with (
        working.evaluators_for(spec, crew.workers, data) as evaluators,
        backends.open_store(storage) as (database, alone),
        backends.private_server(database) as client,
    ):
        working.work_on(client, spec, evaluators, crew.grace, as_json, alone)


@app.command()
@grouped
def serve(
    *,
    listen: Annotated[
        str, flag("listen", "HOST:PORT", "Port 0 picks a free one.")
    ] = DEFAULT_ADDRESS,
    storage: Storage,
    access: flags.Access,
    wait_for_redis: Annotated[
        bool, flag("wait-for-redis", None, "If Redis is away at the start, wait and do not exit.")
    ] = False,
    health_listen: Annotated[
        str | None, flag("health-listen", "HOST:PORT", "Also answer probes here, without TLS.")
    ] = None,
    metrics_listen: Annotated[
        str | None, flag("metrics-listen", "HOST:PORT", "Serve Prometheus metrics over HTTP.")
    ] = None,
    max_connection_age: Annotated[
        int,
        flag(
            "max-connection-age",
            "SECONDS",
            "After this clients reconnect, and so find new replicas.",
            min=1,
            max=flags.MAX_SECONDS,
        ),
    ] = CONNECTION_AGE_SECONDS,
    log_format: LogFormat = Format.TEXT,
) -> None:
    """Run one replica of the service."""
    with suppress(Interrupted):
        from manypeaks.cli import replica

        replica.serve(
            listen,
            storage,
            access,
            health_listen=health_listen,
            metrics_listen=metrics_listen,
            connection_age=max_connection_age,
            wait_for_redis=wait_for_redis,
        )


@app.command()
@grouped
def work(
    file: File,
    crew: Crew,
    target: Target,
    as_json: AsJson = False,
    log_format: LogFormat = Format.TEXT,
) -> None:
    """Create or join a study, and evaluate its trials until it ends."""
    spec = read_spec(file)
    with (
        working.evaluators_for(spec, crew.workers, target.data) as evaluators,
        backends.open_client(target, DEFAULT_PATIENCE) as client,
    ):
        working.work_on(client, spec, evaluators, crew.grace, as_json)


@app.command()
@grouped
def show(name: Name, target: Target, as_json: AsJson = False) -> None:
    """Show a study's progress and optima."""
    with backends.open_existing(target) as client:
        summary.print_study(client.study(name), as_json)


@app.command("list")
@grouped
def list_studies(target: Target, as_json: AsJson = False) -> None:
    """List the studies."""
    with backends.open_existing(target) as client:
        studies = client.list_studies()
    if as_json:
        print(json.dumps({"studies": [asdict(status) for status in studies]}))
    elif studies:
        summary.print_studies(studies)
    else:
        note("There are no studies.")


@app.command()
@grouped
def delete(name: Name, target: Target) -> None:
    """Delete a study and all its trials."""
    with backends.open_existing(target) as client:
        client.delete_study(name)
    if target.data:
        shutil.rmtree(backends.scratch_folder(target.data, name), ignore_errors=True)
    note(f"Deleted {name}.")
