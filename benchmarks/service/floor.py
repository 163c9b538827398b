"""The least that any such service could do: a grpcio call that makes one trip to Redis."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import redis


@contextmanager
def calling(address: str) -> Iterator[Callable[[int], None]]:
    """Connect to the bare server, and give a function that makes a given number of calls."""
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        call: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary("/Floor/Call")

        def repeat(count: int) -> None:
            for _ in range(count):
                call(b"")

        repeat(100)
        yield repeat


def serve(url: str) -> None:
    """Answer each call with one trip to the Redis at `url`, until the process is killed."""
    connection = redis.Redis.from_url(url)

    def answer(request: bytes, _: grpc.ServicerContext) -> bytes:
        connection.incr("floor")
        return request

    methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        "Call": grpc.unary_unary_rpc_method_handler(answer)
    }
    handlers = [grpc.method_handlers_generic_handler("Floor", methods)]
    server = grpc.server(ThreadPoolExecutor(4), handlers)
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"Listening on 127.0.0.1:{port}", file=sys.stderr, flush=True)
    server.wait_for_termination()


if __name__ == "__main__":
    serve(sys.argv[1])
