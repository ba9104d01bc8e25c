"""The lease through an outage, on a store in memory and a clock that the test moves."""

import errno
from types import SimpleNamespace

import pytest

from grsm_dist.store import lease
from grsm_dist.store.lease import LEASE_SECONDS, Lease


class Claims(dict):
    """`before` is called with the name of each operation, and may fail it or let others act."""

    def before(self, operation):
        pass

    def times(self):
        self.before("times")
        return dict.fromkeys(self, 0.0)

    def read(self, name):
        if name not in self:
            raise FileNotFoundError(name)
        return self[name]

    def write(self, name, data):
        self.before("write")
        self[name] = data

    def remove(self, name):
        self.before("remove")
        self.pop(name, None)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = clock.time = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(lease, "time", clock)
    return clock


@pytest.fixture
def held(clock):
    claims = Claims()
    holder = Lease(claims)
    assert holder.take()
    return claims, holder


def away(operation):
    raise OSError(errno.EAGAIN, "away")


def test_the_holder_writes_nothing_in_an_outage_and_goes_on_after_it(held, clock):
    claims, holder = held
    claims.before = away
    clock.sleep(60)
    with pytest.raises(OSError, match="away"):
        holder.confirm()
    del claims.before
    before = dict(claims)
    holder.confirm()
    assert claims.keys() == before.keys()
    assert claims != before


def test_a_rival_does_not_count_an_outage_against_the_holder(held, clock):
    claims, holder = held
    # The rival's second look hangs for a minute, and is answered just before the holder's first renewal.
    steps = iter([lambda: None, lambda: clock.sleep(60), holder.confirm])
    claims.before = lambda operation: next(steps, lambda: None)()
    assert not Lease(claims).take()
    holder.confirm()


def test_a_renewal_that_lands_late_does_not_hide_that_another_came_and_went(held, clock):
    claims, holder = held
    renewal = {name: claim for name, claim in claims.items() if not name.endswith("deed")}
    rival = Lease(claims)
    assert rival.take()
    assert clock.now > LEASE_SECONDS
    with rival.kept():
        pass
    claims.update(renewal)
    with pytest.raises(OSError, match="another has taken over"):
        holder.confirm()


def test_a_claim_left_by_a_rival_that_died_delays_the_holder_and_does_not_end_it(held, clock):
    claims, holder = held
    claims["rival"] = b"{}"
    clock.sleep(60)
    while "rival" in claims:
        try:
            holder.confirm()
        except BlockingIOError:
            clock.sleep(2)
    assert clock.now > 60 + LEASE_SECONDS


def test_a_try_that_an_outage_cut_short_does_not_delay_the_next(clock):
    claims = Claims()
    claims.before = lambda operation: claims and away(operation)
    with pytest.raises(OSError, match="away"):
        Lease(claims).take()
    del claims.before
    assert claims
    assert Lease(claims).take()
    assert clock.now == 0


@pytest.mark.parametrize("rival_came", [False, True])
def test_claims_that_a_user_removes_are_put_back_unless_another_has_come(held, rival_came):
    claims, holder = held
    names = set(claims)
    claims.clear()
    if rival_came:
        assert Lease(claims).take()
        with pytest.raises(OSError, match="another has taken over"):
            holder._renew()
        assert not names & set(claims)
    else:
        holder._renew()
        assert set(claims) == names
