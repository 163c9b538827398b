"""Each change is made, and then its reply is lost on the way to the worker, or from Redis."""

import socket
import socketserver
import threading
from collections import Counter
from contextlib import suppress

import grpc
import pytest

from manypeaks.client import Client
from manypeaks.service.rpc.servicer import Servicer
from manypeaks.service.server import serving
from manypeaks.service.storage import store as store_module
from manypeaks.service.storage.connection import connect
from manypeaks.service.storage.scripts import load_scripts
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import himmelblau, points_of, spec, undisturbed_points, work
from tests.support.processes import wait_until

CHANGING_CALLS = [
    method.name
    for method in pb.DESCRIPTOR.services_by_name["StudyService"].methods
    if not method.name.startswith(("Get", "List", "Read", "Watch"))
]
CHANGING_SCRIPTS = {
    name: script.digest.encode()
    for name, script in load_scripts().items()
    if "no-writes" not in script.text.partition("\n")[0] and name not in ("abandon", "extend")
} | {"delete": b"UNLINK"}


def make_every_change(url, renewed):
    with (
        connect(url) as database,
        serving(database, "127.0.0.1:0") as address,
        Client(address) as client,
    ):
        study = client.open_study(spec(budget=10, lease=20))
        study.set_budget(45)
        study._keeper.interval = 0.01
        [first] = study.ask()
        with study.renewing([first]):
            wait_until(renewed)
        study._keeper.interval = 5
        study.release([first.id])
        assert study.status().pending == 0
        [again] = study.ask()
        assert (again.id, study.status().pending) == (first.id, 1)
        assert again.tell(himmelblau(**again.params)) is None
        assert points_of([again, *work(study)]) == undisturbed_points(45)
        assert (study.status().completed, len(list(study.list_trials()))) == (45, 45)
        study.set_budget(47)
        study.set_thresholds(window=1)
        study.set_thresholds(window=2)
        assert study.findings().window == 2
        study.set_stop(target=-1)
        study.import_trials(
            [{"params": {"x": 1, "y": 1}}, {"params": {"x": 2, "y": 2}, "value": 0}]
        )
        assert points_of(work(study, lambda x, y: -1)) == [(1, 1)]
        assert (study.status().imported, len(list(study.list_trials()))) == (1, 47)
        for trial in list(study.list_trials("completed"))[-3:]:
            study.withdraw(trial.id)
        status = study.status()
        assert (status.withdrawn, status.completed, status.best.value) == (3, 43, -1)
        client.delete_study("test")
        assert client.list_studies() == []


@pytest.mark.parametrize("code", [grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED])
def test_replies_lost_on_the_way_to_the_worker(own_store, monkeypatch, code):
    calls = Counter()

    def lossy(name, real):
        def call(self, request, context):
            calls[name] += 1
            reply = real(self, request, context)
            if calls[name] % 2:
                context.abort(code, "the reply was lost")
            return reply

        return call

    for name in CHANGING_CALLS:
        monkeypatch.setattr(Servicer, name, lossy(name, getattr(Servicer, name)))
    make_every_change(own_store.url, lambda: calls["RenewTrials"] >= 2)
    assert min(calls[name] for name in CHANGING_CALLS) >= 2


class LossyLink(socketserver.BaseRequestHandler):
    """Passes commands to Redis. For the first few of each change, it hangs up on the reply."""

    def handle(self):
        self.doomed = False
        with socket.create_connection(("127.0.0.1", self.server.port)) as redis, suppress(OSError):
            threading.Thread(target=self.pass_replies, args=[redis], daemon=True).start()
            while data := self.request.recv(2**20):
                for name, mark in CHANGING_SCRIPTS.items():
                    if mark in data[:100]:
                        self.server.seen[name] += 1
                        self.doomed = self.server.seen[name] in (1, 3, 6, 20)
                redis.sendall(data)

    def pass_replies(self, redis):
        with suppress(OSError):
            while (data := redis.recv(2**20)) and not self.doomed:
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


def test_replies_lost_on_the_way_from_redis(own_store, monkeypatch):
    monkeypatch.setattr(store_module, "CLAIM_MILLISECONDS", 300)
    for script in load_scripts().values():
        own_store.redis.script_load(script.text)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), LossyLink) as link:
        link.port, link.seen, link.daemon_threads = own_store.port, Counter(), True
        threading.Thread(target=link.serve_forever, daemon=True).start()
        make_every_change(f"redis://127.0.0.1:{link.server_address[1]}", lambda: link.seen["renew"])
        link.shutdown()
    assert min(link.seen[name] for name in CHANGING_SCRIPTS) >= 2
    assert own_store.redis.keys() == []
