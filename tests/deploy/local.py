"""Runs containers' commands as local processes. Only paths, hosts and ports are changed."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from tests.support.monitoring import probe
from tests.support.processes import ROOT, free_port

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
BUDGET = 30


@dataclass
class Container:
    command: list
    env: dict
    mounts: dict
    """Local files and folders, by their paths in the container."""
    ports: list
    peers: dict = field(default_factory=dict)
    """Local addresses, by the HOST:PORT that the container uses."""

    def __post_init__(self):
        self.ports = {port: free_port() for port in self.ports}

    def address(self, port):
        return f"127.0.0.1:{self.ports[port]}"

    def start(self, cli):
        self.process = cli.spawn(*self._localised(self.command))
        return self

    def execute(self, command, **streams):
        command, env = self._localised(command)
        return subprocess.run(command, env=env, capture_output=True, **streams)

    def passes(self, check):
        """One of Kubernetes' probes."""
        if "grpc" in check:
            return probe(self.address(check["grpc"]["port"]), check["grpc"]["service"])
        return self.execute(check["exec"]["command"]).returncode == 0

    def _localised(self, command):
        env = {name: self._localise(value) for name, value in self.env.items()}
        return [self._localise(word) for word in command], env | {"PATH": PATH}

    def _localise(self, word):
        """Fails on a path that is not mounted, a port that is not declared, or an unknown host."""
        if path := re.fullmatch(r"(--[\w-]+=)?(/.*)", word):
            [mount] = [each for each in self.mounts if Path(path[2]).is_relative_to(each)]
            return f"{path[1] or ''}{self.mounts[mount] / Path(path[2]).relative_to(mount)}"
        if word.isdigit() and int(word) >= 1024:
            return str(self.ports[int(word)])
        return re.sub(r"([\w.-]+):(\d+)|0\.0\.0\.0", self._local_address, word)

    def _local_address(self, match):
        if match[1] == "0.0.0.0":
            return self.address(int(match[2]))
        return self.peers[match[0]] if match[1] else "127.0.0.1"


def stage(name):
    """The Dockerfile's instructions for that stage, after those of the stages that it builds on."""
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", "")
    base, body = re.search(
        rf"^FROM (\S+) AS {name}\n(.*?)(?=^FROM |\Z)", text, re.M | re.S
    ).groups()
    return ([] if ":" in base else stage(base)) + re.findall(r"^([A-Z]+) (.*)", body, re.M)


def files_of(image, folder):
    """What that stage copies from the repository, with budgets cut so that studies end soon."""
    copies = [
        text.split() for word, text in stage(image) if word == "COPY" and "--from" not in text
    ]
    mounts = {path: shutil.copytree(ROOT / source, folder / source) for source, path in copies}
    for study in folder.rglob("*.toml"):
        study.write_text(re.sub(r"budget = \d+", f"budget = {BUDGET}", study.read_text()))
    return mounts
