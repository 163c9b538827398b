"""A name server on loopback, which does for tests what a headless Service does in a cluster."""

from dnslib import QTYPE, RCODE, RR, A
from dnslib.server import DNSLogger, DNSServer


class NameServer:
    """Answers every name with the addresses in `hosts`, which a test may change at any time."""

    def __init__(self):
        self.hosts = set()
        quiet = DNSLogger(logf=lambda _: None)
        self._server = DNSServer(self, "127.0.0.1", 0, logger=quiet)
        self._port = self._server.server.server_address[1]

    def target(self, port):
        """Return a gRPC target that finds replicas on that port through this name server."""
        return f"dns://127.0.0.1:{self._port}/manypeaks.test:{port}"

    def resolve(self, request, _):
        reply, hosts = request.reply(), sorted(self.hosts)
        if not hosts:
            reply.header.rcode = RCODE.NXDOMAIN
        for host in hosts if request.q.qtype == QTYPE.A else []:
            reply.add_answer(RR(request.q.qname, rdata=A(host)))
        return reply

    def __enter__(self):
        self._server.start_thread()
        return self

    def __exit__(self, *_):
        self._server.stop()
        self._server.server.server_close()
