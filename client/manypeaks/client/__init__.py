"""The Python client, with which a program creates studies, evaluates trials and reads results.

Start with `Client`, which connects to a service and gives a `Study`. A study hands out each point
to evaluate as a `Trial`. The names in `__all__` are public, and the submodules are internal to
manypeaks.
"""

from manypeaks.client.errors import (
    AccessError,
    ConflictError,
    InvalidError,
    ManypeaksError,
    NotFoundError,
    UnavailableError,
)
from manypeaks.client.estimates import Drift, Margin, Unseen
from manypeaks.client.rpc.client import Client
from manypeaks.client.rpc.credentials import Tls
from manypeaks.client.rpc.study import Study, Trial
from manypeaks.client.views import (
    Findings,
    ImportCounts,
    Optimum,
    Rejection,
    Status,
    TrialRecord,
    WithdrawCounts,
)

__all__ = [
    "AccessError",
    "Client",
    "ConflictError",
    "Drift",
    "Findings",
    "ImportCounts",
    "InvalidError",
    "ManypeaksError",
    "Margin",
    "NotFoundError",
    "Optimum",
    "Rejection",
    "Status",
    "Study",
    "Tls",
    "Trial",
    "TrialRecord",
    "UnavailableError",
    "Unseen",
    "WithdrawCounts",
]
