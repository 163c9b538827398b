"""The connection to a manypeaks service."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self
from weakref import WeakSet

from manypeaks.client import views
from manypeaks.client.errors import InvalidError, NotFoundError
from manypeaks.client.rpc.credentials import File, Tls
from manypeaks.client.rpc.study import Study
from manypeaks.client.rpc.transport import Transport
from manypeaks.client.spec.study_file import Spec, errors_from, read_spec
from manypeaks.client.spec.tables import text
from manypeaks.common.wire import STUDY_PREFIX
from manypeaks.v1 import study_service_pb2 as pb

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_PATIENCE = 600


class Client:
    """Calls ride out an outage of `patience` seconds, or of 10 if the server never answered.

    They take turns among the replicas that `address` resolves to. A `token_file` is read again
    whenever the server refuses its token.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        patience: float = DEFAULT_PATIENCE,
        tls: Tls | None = None,
        token: str | None = None,
        token_file: File | None = None,
    ) -> None:
        if not isinstance(tls, Tls | None):
            raise InvalidError("tls: must be a Tls, such as Tls() or Tls(ca='ca.crt')")
        self._transport = Transport(address, patience, tls, token, token_file)
        self._stub = self._transport.stub
        self._studies: WeakSet[Study] = WeakSet()

    @property
    def patience(self) -> float:
        return self._transport.patience

    @patience.setter
    def patience(self, seconds: float) -> None:
        self._transport.patience = seconds

    def open_study(self, spec: str | os.PathLike[str] | Mapping[str, Any] | Spec) -> Study:
        """Create the study in a study file or a dict of its shape, or join it if it exists.

        To join, the definitions must agree. A larger budget raises the study's, and a `stop` table
        replaces the study's.
        """
        spec = spec if isinstance(spec, Spec) else read_spec(spec)
        request = pb.CreateStudyRequest(study_id=spec.name, study=spec.study)
        with errors_from(spec.path):
            return self._adopt(self._transport.call(self._stub.CreateStudy, request))

    def study(self, name: str) -> Study:
        """Join a study that exists."""
        request = pb.GetStudyRequest(name=STUDY_PREFIX + text("name", name))
        return self._adopt(self._transport.call(self._stub.GetStudy, request))

    def list_studies(self) -> list[views.Status]:
        pages = self._transport.pages(self._stub.ListStudies, pb.ListStudiesRequest())
        return [views.to_status(study) for page in pages for study in page.studies]

    def delete_study(self, name: str) -> None:
        """Delete a study and all its trials."""
        request = pb.DeleteStudyRequest(name=self.study(name)._parent)
        # It was there a moment ago, so now NOT_FOUND answers the retry of a call that worked.
        with suppress(NotFoundError):
            self._transport.call(self._stub.DeleteStudy, request)

    def close(self) -> None:
        """Hand back the trials whose leases this client is renewing, and disconnect."""
        for study in list(self._studies):
            study._close()
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _adopt(self, message: pb.Study) -> Study:
        self._studies.add(study := Study(self._transport, message))
        return study
