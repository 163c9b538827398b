"""The connection to a manypeaks service."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self
from weakref import WeakSet

from manypeaks.client import views
from manypeaks.client.errors import InvalidError, NotFoundError
from manypeaks.client.rpc.credentials import File, Tls
from manypeaks.client.rpc.study import Study, log
from manypeaks.client.rpc.transport import Transport
from manypeaks.client.spec.study_file import Spec, errors_from, read_spec
from manypeaks.client.spec.tables import text
from manypeaks.common.wire import (
    LEAST_FORMAT,
    NEEDS_FORMAT,
    OUTPUTS_FORMAT,
    STUDY_PREFIX,
    format_needed,
)
from manypeaks.v1 import study_service_pb2 as pb

DEFAULT_ADDRESS = "127.0.0.1:50051"
DEFAULT_PATIENCE = 600


class Client:
    """A connection to a manypeaks service, through which studies are opened, listed and deleted.

    Use it in a `with` block, or call `close`. Threads may share a client. gRPC does not survive
    `fork`, so start other processes with `spawn`, and give each its own client.

    Parameters
    ----------
    address : str, default "127.0.0.1:50051"
        The server, as ``HOST:PORT``. If the name resolves to several replicas, calls take turns
        among them.
    patience : float, default 600
        For how many seconds a call is retried during an outage. Until the server has answered once,
        the limit is at most 10 seconds, because the address may simply be wrong.
    tls : Tls, optional
        How to encrypt the connection. By default it is not encrypted.
    token : str, optional
        The token to send to a server that requires one.
    token_file : str or path, optional
        A file that holds the token, in place of `token`. It is read again whenever the server
        refuses the token, so a token can be replaced while a worker runs.

    Raises
    ------
    InvalidError
        If the TLS settings or the token cannot be used, or both kinds of token are given.

    Notes
    -----
    The server is not contacted until the first call. Any call, here or on a `Study` or `Trial`, can
    raise `UnavailableError` once `patience` has run out, and `AccessError` if the token is refused.

    Examples
    --------
    Find both minima of (x² − 1)², with `manypeaks serve` running:

    >>> from manypeaks.client import Client
    >>> spec = {"name": "wells", "budget": 200, "seed": 1}
    >>> spec["parameters"] = {"x": {"low": -2, "high": 2}}
    >>> with Client("127.0.0.1:50051") as client:
    ...     study = client.open_study(spec)
    ...     for trial in study.trials():
    ...         trial.tell((trial.params["x"] ** 2 - 1) ** 2)
    ...     optima = study.optima()
    >>> sorted(round(optimum.params["x"], 2) for optimum in optima)
    [-1.0, 1.0]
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
        """For how many seconds a call is retried during an outage. It may be set at any time."""
        return self._transport.patience

    @patience.setter
    def patience(self, seconds: float) -> None:
        self._transport.patience = seconds

    def open_study(self, spec: str | os.PathLike[str] | Mapping[str, Any] | Spec) -> Study:
        """Create a study, or join the one of that name if it exists.

        Every worker can therefore make the same call. To join, the definitions must agree, except
        that the seed may be left out and the parameters, constraints and targets may come in any
        order. A larger budget raises the study's, and a `stop` table replaces the study's. If the
        spec has a `tolerance` or a `window` that differs from the study's, the spec's pair replaces
        the study's. Every such change is logged to `manypeaks.client` as a warning.

        Parameters
        ----------
        spec : str, path or mapping
            The path of a study file, or a mapping of the same shape. It needs the keys `name`,
            `budget` and `parameters`. docs/study-file.md describes them and the others.

        Returns
        -------
        Study
            The study, which can be used until this client is closed.

        Raises
        ------
        InvalidError
            If the file cannot be read, or a key is missing, unknown or wrong.
        ConflictError
            If a study of that name has a different definition. The message says what differs.

        Examples
        --------
        >>> parameters = {
        ...     "gap": {"low": 1e-6, "high": 1e-3, "scale": "log"},
        ...     "ribs": {"type": "int", "low": 1, "high": 40},
        ...     "alloy": {"choices": ["steel", "brass"]},
        ... }
        >>> spec = {"name": "bracket", "goal": "maximize", "budget": 500, "parameters": parameters}
        >>> client.open_study(spec).status().budget
        500
        >>> client.open_study(spec | {"budget": 800}).status().budget
        800
        """
        spec = spec if isinstance(spec, Spec) else read_spec(spec)
        request = pb.CreateStudyRequest(study_id=spec.name, study=spec.study)
        if (needed := format_needed(spec.study)) > 1:
            option = NEEDS_FORMAT if needed < OUTPUTS_FORMAT else LEAST_FORMAT
            request.study.algorithm.options[option].integer = needed
        with errors_from(spec.path):
            study = self._transport.call(self._stub.CreateStudy, request)
        if study.notice:
            log.warning("Changed %s: %s.", spec.name, study.notice)
        return self._adopt(study)

    def study(self, name: str) -> Study:
        """Join a study that exists, without giving its definition.

        Parameters
        ----------
        name : str
            The name under which the study was created.

        Returns
        -------
        Study
            The study, which can be used until this client is closed.

        Raises
        ------
        NotFoundError
            If there is no such study.

        Examples
        --------
        >>> spec = {"name": "switch", "budget": 2, "parameters": {"on": {"type": "bool"}}}
        >>> created = client.open_study(spec)
        >>> client.study("switch").status() == created.status()
        True
        """
        request = pb.GetStudyRequest(name=STUDY_PREFIX + text("name", name))
        return self._adopt(self._transport.call(self._stub.GetStudy, request))

    def list_studies(self) -> list[views.Status]:
        """Fetch the status of every study on the server.

        Returns
        -------
        list of Status
            One for each study, in order of name. A study that a newer version stored has the state
            "unspecified", and an `end_reason` that says so.

        Examples
        --------
        >>> spec = {"budget": 2, "parameters": {"on": {"type": "bool"}}}
        >>> studies = [client.open_study(spec | {"name": name}) for name in ("pump", "fan")]
        >>> [(status.name, status.state) for status in client.list_studies()]
        [('fan', 'active'), ('pump', 'active')]
        """
        pages = self._transport.pages(self._stub.ListStudies, pb.ListStudiesRequest())
        return [views.to_status(study) for page in pages for study in page.studies]

    def delete_study(self, name: str) -> None:
        """Delete a study and all its trials. This cannot be undone.

        Parameters
        ----------
        name : str
            The study's name, which is then free for a new study.

        Raises
        ------
        NotFoundError
            If there is no such study.

        Examples
        --------
        >>> spec = {"name": "switch", "budget": 2, "parameters": {"on": {"type": "bool"}}}
        >>> client.delete_study(client.open_study(spec).name)
        >>> client.list_studies()
        []
        """
        request = pb.DeleteStudyRequest(name=self.study(name)._parent)
        # The study existed a moment ago. So NOT_FOUND now means that the deletion worked, its reply
        # was lost, and the call was retried.
        with suppress(NotFoundError):
            self._transport.call(self._stub.DeleteStudy, request)

    def close(self) -> None:
        """Disconnect, after handing back the trials whose leases this client is renewing.

        Those are the trials in a `Study.trials` loop or a `Study.renewing` block. Other workers can
        then take them at once. Any later call on the client or its studies raises `ManypeaksError`.
        """
        for study in list(self._studies):
            study._close()
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _adopt(self, message: pb.Study) -> Study:
        """Make a `Study`, and remember it so that `close` can hand its trials back."""
        self._studies.add(study := Study(self._transport, message))
        return study
