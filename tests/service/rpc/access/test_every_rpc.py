"""Each RPC in the service's descriptor, with each kind of token."""

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from manypeaks.client import Client
from manypeaks.client.spec.study_file import read_spec
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import spec, work
from tests.support.secrets import READER, STRANGER, WRITER, bearer, guarded, write_tokens

SERVICE = pb.DESCRIPTOR.services_by_name["StudyService"]
NAME = "studies/test"

every_rpc = pytest.mark.parametrize("method", list(SERVICE.methods), ids=lambda method: method.name)


def reads():
    return {
        "GetStudy": {"name": NAME},
        "ListStudies": {},
        "ListTrials": {"parent": NAME},
        "ReadColumns": {"parent": NAME, "numbers": [1]},
        "ListOptima": {"parent": NAME},
        "WatchStudy": {"name": NAME},
    }


def writes(trial_id):
    return {
        "CreateStudy": {"study_id": "other", "study": read_spec(spec()).study},
        "UpdateStudy": {"study": {"name": NAME, "budget": 200}},
        "DeleteStudy": {"name": NAME},
        "AskTrials": {"parent": NAME},
        "TellTrials": {"parent": NAME, "results": [{"trial_id": trial_id, "value": 1}]},
        "ImportTrials": {"parent": NAME, "trials": [{"params": {n: {"real": 1} for n in "xy"}}]},
        "WithdrawTrials": {"parent": NAME},
        "RenewTrials": {"parent": NAME, "trial_ids": [trial_id]},
        "ReleaseTrials": {"parent": NAME, "trial_ids": [trial_id]},
    }


@pytest.fixture
def channel(own_store, tmp_path):
    with (
        guarded(own_store, tokens=write_tokens(tmp_path)) as address,
        Client(address, token=WRITER) as client,
        grpc.insecure_channel(address) as channel,
    ):
        study = client.open_study(spec())
        work(study, limit=3)
        channel.trial_id = study.ask()[0].id
        yield channel


@pytest.fixture
def attempt(channel, own_store, method):
    """Gives a sound request's status code, and whether it changed Redis."""
    fields = (reads() | writes(channel.trial_id))[method.name]
    request = GetMessageClass(method.input_type)(**fields).SerializeToString()

    def attempt(metadata):
        before = own_store.redis.info()["rdb_changes_since_last_save"]
        # On the wire, a single reply is a stream of one.
        replies = channel.unary_stream(f"/{SERVICE.full_name}/{method.name}")
        try:
            next(replies(request, metadata=metadata))
            code, details = StatusCode.OK, ""
        except grpc.RpcError as error:
            code, details = error.code(), error.details()
        assert "secret" not in details
        return code, own_store.redis.info()["rdb_changes_since_last_save"] != before

    return attempt


@every_rpc
def test_only_the_right_token_gets_through(method, attempt):
    wrong = [STRANGER, WRITER[:-1], WRITER + "0", WRITER.upper(), ""]
    malformed = [[("authorization", text)] for text in (WRITER, f"Basic {WRITER}", "Bearer")]
    for metadata in [[], *map(bearer, wrong), *malformed]:
        assert attempt(metadata) == (StatusCode.UNAUTHENTICATED, False)
    is_read = method.name in reads()
    for_reader = StatusCode.OK if is_read else StatusCode.PERMISSION_DENIED
    assert attempt(bearer(READER)) == (for_reader, False)
    assert attempt([("authorization", f"bearer {WRITER}")]) == (StatusCode.OK, not is_read)


def test_health_needs_no_token(channel):
    stub, request = health_pb2_grpc.HealthStub(channel), health_pb2.HealthCheckRequest()
    serving = health_pb2.HealthCheckResponse.SERVING
    assert stub.Check(request).status == next(stub.Watch(request)).status == serving


def test_reflection_needs_a_token(channel):
    with pytest.raises(grpc.RpcError, match="needs a bearer token"):
        ProtoReflectionDescriptorDatabase(channel).get_services()
    info = channel.stream_stream("/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
    list_services = b"\x3a\x00"
    assert SERVICE.full_name.encode() in next(info(iter([list_services]), metadata=bearer(READER)))
