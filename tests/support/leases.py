"""Makes leases run out at a moment that the test chooses.

A test that used a short lease and the real clock would fail whenever a busy machine made a renewal
late. These tests use a long lease, and end it by changing the deadline that Redis holds.
"""

from manypeaks.v1 import study_service_pb2 as pb
from tests.support.processes import wait_until

LEASES = "manypeaks:{test}:leases"
LONG_AGO = 1
"""A deadline in milliseconds since 1970. It is not 0, which marks a trial that was handed back."""


def expire_leases(redis):
    """Make every lease in the study named "test" run out."""
    leased = redis.zrangebyscore(LEASES, LONG_AGO, "inf")
    assert leased, "no trial is leased"
    redis.zadd(LEASES, dict.fromkeys(leased, LONG_AGO), xx=True)


def renew_often(study):
    """Check that this client could afford to lose a renewal, and then make it renew often."""
    assert study._keeper.interval < study._definition.lease.ToSeconds() / 2
    study._keeper.interval = 0.01


def assert_leases_are_kept(redis, stub):
    """Check three times that leases which run out are renewed, and go to no other worker."""
    for _ in range(3):
        expire_leases(redis)
        wait_until(lambda: not redis.zcount(LEASES, LONG_AGO, LONG_AGO))
        assert not stub.AskTrials(pb.AskTrialsRequest(parent="studies/test")).trials
