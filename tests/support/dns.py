"""A name server on loopback, which does for tests what a headless Service does in a cluster."""

from dnslib import QTYPE, RCODE, RR, A
from dnslib.server import DNSLogger, DNSServer

from tests.support.processes import free_port


class NameServer:
    def __init__(self):
        self.hosts = set()
        self._port = free_port()
        quiet = DNSLogger(logf=lambda _: None)
        self._server = DNSServer(self, "127.0.0.1", self._port, logger=quiet)

    def target(self, port):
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
