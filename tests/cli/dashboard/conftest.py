import json
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack

import pytest

from manypeaks.cli.dashboard import server
from manypeaks.cli.dashboard.access import Guard
from manypeaks.cli.dashboard.source import Source
from manypeaks.service.rpc.access.policy import Policy
from tests.support.processes import replica_of


class Dashboard:
    """A dashboard in this process, and the client through which it reads."""

    def __init__(self, url, client):
        self.url, self.client = url, client

    def request(self, path, method="GET", **headers):
        request = urllib.request.Request(self.url + path, method=method, headers=headers)
        try:
            reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return reply.status, reply.read().decode()

    def read(self, route, name="test", **view):
        query = urllib.parse.urlencode({"name": name, "view": json.dumps(view)})
        status, text = self.request(f"api/{route}?{query}")
        assert status == 200, text
        return json.loads(text)

    def trials(self, **view):
        """Follow the study as the page does, and return the trials that the view selects."""
        self.read("summary")
        return self.read("trials", **view)


@pytest.fixture
def start_dashboard(shared_server, monkeypatch):
    monkeypatch.setattr("manypeaks.cli.dashboard.source.FRESH_SECONDS", 0)
    monkeypatch.setattr("manypeaks.cli.dashboard.finding.WAIT_SECONDS", 60)
    monkeypatch.setattr("manypeaks.cli.dashboard.finding.SERVER_SHARE", 1)
    (store := shared_server(None)).redis.flushall()
    with ExitStack() as stack:
        client = stack.enter_context(replica_of(store.url))

        def start(tokens=None):
            guard = Guard("127.0.0.1:0", Policy.from_files(tokens))
            listener = stack.enter_context(server.bind(guard.listen))
            url = stack.enter_context(server.serving(listener, Source(lambda: client), guard))
            return Dashboard(url, client)

        yield start


@pytest.fixture
def dashboard(start_dashboard):
    return start_dashboard()
