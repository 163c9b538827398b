"""`PeaksGenerator`, for libEnsemble, Xopt and other gest-api hosts. The submodules are internal."""

from manypeaks.integrations.hosts import require

require("PeaksGenerator", module="gest_api", extra="gest", package="gest-api")

from manypeaks.integrations.gest.generator import PeaksGenerator  # noqa: E402

__all__ = ["PeaksGenerator"]
