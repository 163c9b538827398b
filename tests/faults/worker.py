"""A worker that prints each result that the service has acknowledged.

Its arguments are the address, the seconds that a trial takes, and either the size of the noise on
Himmelblau's function or the word `design`.
"""

import json
import random
import sys
import time

from manypeaks.client import Client
from tests.support.problems import himmelblau, repeatable_design

address, seconds, noise = sys.argv[1], float(sys.argv[2]), sys.argv[3]
with Client(address) as client:
    for trial in client.study("test").trials():
        time.sleep(seconds)
        if noise == "design":
            result = repeatable_design(trial)
        else:
            result = himmelblau(**trial.params) + float(noise) * random.random()
        if trial.tell(result) is None:
            sys.stdout.write(json.dumps([trial.id, trial.params, result]) + "\n")
            sys.stdout.flush()
