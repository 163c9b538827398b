"""Looks at a replica from outside, as a kubelet and Prometheus do."""

import urllib.request
from collections import Counter

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families


def probe(address, service):
    """Whether a health check on a new connection finds that this service is serving."""
    with grpc.insecure_channel(address, [("grpc.use_local_subchannel_pool", 1)]) as channel:
        request = health_pb2.HealthCheckRequest(service=service)
        try:
            reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=5)
        except grpc.RpcError:
            return False
    return reply.status == health_pb2.HealthCheckResponse.SERVING


def scrape(url):
    """Fetch a page of metrics, and return the value of each sample. An absent one reads as 0.

    A sample's key is its name, followed by its labels' values in the order of the labels' names.
    """
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        families = text_string_to_metric_families(reply.read().decode())
    samples = [sample for family in families for sample in family.samples]
    return Counter({(s.name, *(v for _, v in sorted(s.labels.items()))): s.value for s in samples})
