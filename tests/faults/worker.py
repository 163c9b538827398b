"""A worker that prints each result that the service has acknowledged."""

import json
import random
import sys
import time

from manypeaks.client import Client
from tests.support.problems import himmelblau

address, seconds, noise = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
with Client(address) as client:
    for trial in client.study("test").trials():
        time.sleep(seconds)
        value = himmelblau(**trial.params) + noise * random.random()
        if trial.tell(value) is None:
            sys.stdout.write(json.dumps([trial.id, trial.params, value]) + "\n")
            sys.stdout.flush()
