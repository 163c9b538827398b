"""Builds the example workers from the proto alone, once for all the processes of a test session."""

import fcntl
import hashlib
import os
import shutil
import subprocess

from tests.conftest import program
from tests.support.processes import ROOT

PROTO = "protos/manypeaks/v1/study_service.proto"


def build_node(folder):
    if not (folder / "node_modules/.package-lock.json").exists():
        command = [program("npm"), "install", "--no-audit", "--no-fund"]
        subprocess.run(command, cwd=folder, check=True)
    return [program("node"), folder / "worker.mjs"]


def build_cpp(folder):
    program("grpc_cpp_plugin")
    subprocess.run([program("make")], cwd=folder, check=True)
    return [folder / "build/worker"]


def example_worker(tmp_path_factory, language, source=ROOT):
    """Return the command of the `node` or `cpp` worker of the checkout at `source`.

    The first test to ask for a worker builds a copy of it, and any other waits for that build.
    """
    shared = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        shared = shared.parent
    version = hashlib.sha256((source / PROTO).read_bytes()).hexdigest()[:8]
    copy, path = shared / f"{language}-{version}", f"examples/workers/{language}"
    with copy.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not copy.exists():
            (copy / PROTO).parent.mkdir(parents=True)
            shutil.copy(source / PROTO, copy / PROTO)
            built = shutil.ignore_patterns("build", "node_modules")
            shutil.copytree(source / path, copy / path, ignore=built)
        return {"node": build_node, "cpp": build_cpp}[language](copy / path)
