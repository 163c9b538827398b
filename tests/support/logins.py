"""Finds out whether a Redis login is enough for the service."""

import re

from manypeaks.service.storage.connection import connect
from tests.support.problems import spec, work
from tests.support.processes import ROOT, client_of


def acl_rule(password):
    """Return the words of the manual's ACL SETUSER command, with this password filled in."""
    [rule] = re.findall(r"ACL SETUSER.*?(?=```)", (ROOT / "docs/security.md").read_text(), re.S)
    return rule.replace("PASSWORD", password).split()


def use(url, **settings):
    """Take a study through calls that between them run every one of the store's scripts."""
    with connect(url, **settings) as database, client_of(database) as client:
        client.patience = 0
        database.ping()
        study = client.open_study(spec(lease=0.1))
        with study.renewing(held := study.ask(2)):
            work(study, limit=40)
            study._renew([held[0].id])
        study.release([held[0].id])
        study.set_budget(200)
        study.set_stop(optima=9)
        study.import_trials([{"params": {"x": 1, "y": 1}}])
        assert study.optima() + study.candidates()
        assert len(list(study.list_trials("completed"))) == client.list_studies()[0].completed == 40
        list(study.list_trials("pending"))
        client.delete_study("test")
