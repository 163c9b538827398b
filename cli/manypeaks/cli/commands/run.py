"""The commands that set a study up and evaluate it."""

import shlex
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from manypeaks.cli.output.logs import Format, note
from manypeaks.cli.output.terminal import stderr
from manypeaks.cli.runtime import backends, flags
from manypeaks.cli.runtime.flags import AsJson, Crew, File, LogFormat, Storage, Target, flag
from manypeaks.cli.runtime.signals import Interrupted
from manypeaks.client import ManypeaksError
from manypeaks.client.rpc.client import DEFAULT_ADDRESS, DEFAULT_PATIENCE
from manypeaks.client.spec.study_file import read_spec
from manypeaks.common.wire import CONNECTION_AGE_SECONDS


def init(
    file: Annotated[Path, Argument(metavar="[FILE]", help="A new file.")] = Path("study.toml"),
) -> None:
    """Write a commented study file to start from."""
    text = (resources.files("manypeaks.cli") / "starter.toml").read_text(encoding="utf-8")
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(text)
    except OSError as error:
        raise ManypeaksError(f"cannot write {file}: {error.strerror}") from None
    note(
        f"Wrote {file}. Edit it, and try one trial with `manypeaks check {shlex.quote(str(file))}`."
    )


def check(
    file: File,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="A value to use in place of the mid-range one."),
    ] = None,
) -> None:
    """Run one trial, and show the command, its output and the numbers read."""
    from manypeaks.cli.runtime import checking

    checking.check(read_spec(file), flags.pairs("--set", settings))


def run(
    file: File,
    crew: Crew,
    storage: Storage,
    as_json: AsJson = False,
    log_format: LogFormat = Format.TEXT,
) -> None:
    """Run a study with a store, server and workers of its own. Run it again to resume."""
    from manypeaks.cli.runtime import working

    spec, data = read_spec(file), None if storage.redis else storage.data or flags.DEFAULT_DATA
    with (
        working.evaluators_for(spec, crew.workers, working.trials_home(spec, data)) as evaluators,
        backends.open_store(storage) as (database, alone),
        backends.private_server(database) as client,
    ):
        working.work_on(client, spec, evaluators, crew.grace, as_json, alone)
    if data and not as_json and stderr.is_terminal:
        note(f"\nFor pictures: manypeaks report {spec.name} --data {shlex.quote(str(data))}")


def serve(
    *,
    listen: Annotated[
        str, flag("listen", "HOST:PORT", "The address to serve on. Port 0 picks a free port.")
    ] = DEFAULT_ADDRESS,
    storage: Storage,
    access: flags.Access,
    wait_for_redis: Annotated[
        bool, flag("wait-for-redis", None, "Wait for Redis if it is unreachable at the start.")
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
            "How often clients are asked to reconnect, so that they find new replicas.",
            min=1,
            max=flags.MAX_SECONDS,
        ),
    ] = CONNECTION_AGE_SECONDS,
    log_format: LogFormat = Format.TEXT,
) -> None:
    """Run one replica of the service."""
    with suppress(Interrupted):
        from manypeaks.cli.runtime import replica

        replica.serve(
            listen,
            storage,
            access,
            health_listen=health_listen,
            metrics_listen=metrics_listen,
            connection_age=max_connection_age,
            wait_for_redis=wait_for_redis,
        )


def work(
    file: File,
    crew: Crew,
    target: Target,
    as_json: AsJson = False,
    log_format: LogFormat = Format.TEXT,
) -> None:
    """Create or join a study, and evaluate its trials until it ends."""
    from manypeaks.cli.runtime import working

    spec = read_spec(file)
    home = working.trials_home(spec, target.data)
    with (
        working.evaluators_for(spec, crew.workers, home) as evaluators,
        backends.open_client(target, DEFAULT_PATIENCE) as client,
    ):
        working.work_on(client, spec, evaluators, crew.grace, as_json)
