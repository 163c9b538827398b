"""The methods that people use today to find several optima, each set up as its users would."""

import functools

from benchmarks.peers import aposmm, restarts
from benchmarks.peers.run import Peer

PEERS: dict[str, Peer] = {
    "slsqp": functools.partial(restarts.search, descend=restarts.slsqp),
    "bobyqa": functools.partial(restarts.search, descend=restarts.bobyqa),
    "l-bfgs-b": functools.partial(restarts.search, descend=restarts.l_bfgs_b),
    "cma": functools.partial(restarts.search, descend=restarts.cma_es),
    "aposmm": aposmm.search,
}
