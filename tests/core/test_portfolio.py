"""A search beside a proof: whose answer stands, and when both stop."""

import threading

import pytest

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Instance
from sensorjax.core.portfolio import Portfolio, Timing

pytestmark = pytest.mark.quick
HANG = 60  # seconds


class Pairs(Instance):
    """An answer is its own score: an objective and a tie-break."""

    def score(self, answer):
        return answer


@pytest.fixture
def incumbent():
    return Incumbent(Pairs())


def test_a_quick_proof_keeps_its_own_answer(incumbent):
    portfolio = Portfolio(incumbent)
    searched = threading.Event()

    def prove(deadline):
        assert searched.wait(HANG)
        assert portfolio.search_is_ahead
        incumbent.offer((3, 1))
        incumbent.offer_bound(3)

    def search(deadline):
        portfolio.offer((3, 0))
        searched.set()
        deadline.sleep()

    deadline = Deadline(HANG)
    portfolio.run(prove, search, deadline)
    assert incumbent.best == (3, 1)
    assert not deadline.passed


def test_the_search_goes_on_after_a_proof_that_gives_up(incumbent):
    portfolio = Portfolio(incumbent)
    deadline = Deadline(HANG)

    def prove(deadline):
        incumbent.offer_bound(3)
        return "gave up"

    def search(deadline):
        assert not portfolio.is_proving
        portfolio.offer((3, 0))

    assert portfolio.run(prove, search, deadline, Timing(head_start=HANG)) == "gave up"
    assert incumbent.proved
    assert not deadline.passed


def test_answers_are_released_in_time_while_the_proof_goes_on(incumbent):
    portfolio = Portfolio(incumbent)
    deadline = Deadline(HANG)
    incumbent.offer_bound(3)
    portfolio.run(
        Deadline.sleep, lambda _: portfolio.offer((3, 0)), deadline, Timing(withholding=0)
    )
    assert incumbent.proved
    assert not deadline.passed


def test_the_deadline_releases_the_answer_and_leaves_time_for_a_last_bound(incumbent):
    portfolio = Portfolio(incumbent)
    deadline = Deadline(None)

    def prove(deadline):
        deadline.sleep()
        incumbent.offer_bound(2)

    def search(_):
        portfolio.offer((3, 0))
        assert incumbent.best is None
        deadline.end()

    portfolio.run(prove, search, deadline, Timing(grace=HANG))
    assert (incumbent.objective, incumbent.bound) == (3, 2)


def test_a_run_may_end_with_its_proof(incumbent):
    deadline = Deadline(HANG)
    timing = Timing(ends_with_proof=True)
    assert Portfolio(incumbent).run(lambda _: 7, Deadline.sleep, deadline, timing) == 7
    assert not deadline.passed


def test_an_error_on_either_side_stops_the_other(incumbent):
    deadline = Deadline(HANG)
    with pytest.raises(ZeroDivisionError):
        Portfolio(incumbent).run(lambda _: 1 / 0, Deadline.sleep, deadline)
    with pytest.raises(ZeroDivisionError):
        Portfolio(incumbent).run(Deadline.sleep, lambda _: 1 / 0, deadline, Timing(grace=HANG))
    assert not deadline.passed
