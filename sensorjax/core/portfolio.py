"""Running a search beside a proof.

A local search finds good answers soon, but never knows when it has the best. A solver such as
HiGHS knows, but may take very long. A portfolio runs both, and they share one incumbent.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, NamedTuple, TypeVar

from sensorjax.core import threads
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, is_better

A = TypeVar("A")
R = TypeVar("R")


class Allowance(NamedTuple):
    """The time that a stage may take: a share of what is left, and at most so many seconds."""

    share: float
    seconds: float = math.inf

    def of(self, deadline: Deadline) -> Deadline:
        """Return the stage's deadline, if it starts now."""
        return deadline.share(self.share, most=self.seconds)


class Timing(NamedTuple):
    """When the search and the proof of a portfolio wait for each other."""

    head_start: float = 0.0
    """The seconds for which the proof runs alone, unless it ends sooner."""
    withholding: float = math.inf
    """The seconds after which the search's answers are released, even if the proof goes on."""
    grace: float = 0.0
    """The seconds for which a proof that is told to stop may still hand in a bound."""
    ends_with_proof: bool = False
    """Whether the run lasts just as long as the proof, whatever that finds."""


class Portfolio(Generic[A]):
    """A search and a proof, which work side by side on one `incumbent`.

    The answers that the search gives to `offer` are withheld at first. So an instance that the
    proof settles quickly gets the same answer, whichever thread is faster. They are released when
    the proof calls `release` or ends, or when the time for it has come.
    """

    def __init__(self, incumbent: Incumbent[A]) -> None:
        self.incumbent = incumbent
        self.is_withholding = True
        self._withheld = Incumbent(incumbent.instance)
        self._lock = threading.Lock()
        self._proof: Future | None = None

    @property
    def is_proving(self) -> bool:
        """Whether a proof is running, and so needs a core."""
        return self._proof is not None and not self._proof.done()

    @property
    def search_is_ahead(self) -> bool:
        """Whether a withheld answer is better than the incumbent's."""
        return is_better(self._withheld.score, self.incumbent.score)

    def offer(self, answer: A | None) -> None:
        """Take an answer from the search. Every thread may call this."""
        with self._lock:
            if self.is_withholding:
                self._withheld.offer(answer)
            else:
                self.incumbent.offer(answer)

    def release(self) -> None:
        """Pass on the best withheld answer, and all later ones, unless the proof is complete."""
        with self._lock:
            if self.is_withholding and not self.incumbent.proved:
                self.is_withholding = False
                self.incumbent.offer(self._withheld.best)

    def run(
        self,
        prove: Callable[[Deadline], R],
        search: Callable[[Deadline], object],
        deadline: Deadline,
        timing: Timing = Timing(),  # noqa: B008 - it is immutable
    ) -> R | None:
        """Work until the deadline, or until the incumbent is proved optimal.

        Args:
            prove: Called once, in another thread. An error there is raised here.
            search: Takes one round of the search. It is called again and again, in this thread.

        Returns:
            What `prove` returned, or `None` if it is still stopping.
        """
        deadline = deadline.share(1)  # which can be ended without ending the caller's
        withholding = Deadline(timing.withholding)
        proof = self._start_proof(prove, deadline, timing)

        try:
            wait([proof], timing.head_start)
            while not (deadline.passed or self.incumbent.proved):
                search(deadline)
                if withholding.passed:
                    self.release()
        finally:
            deadline.end()
            self.release()
            if timing.ends_with_proof:
                wait([proof])
            elif not self.incumbent.proved:
                wait([proof], timing.grace)

        return proof.result() if proof.done() else None

    def _start_proof(
        self, prove: Callable[[Deadline], R], deadline: Deadline, timing: Timing
    ) -> Future[R]:
        """Start `prove`, whose end also ends the `deadline` if there is no more to search for."""

        def prove_and_release() -> R:
            result = prove(deadline)
            self.release()
            return result

        def stop_search(proof: Future[R]) -> None:
            failed = proof.exception() is not None
            if failed or self.incumbent.proved or timing.ends_with_proof:
                deadline.end()

        proof = threads.start(prove_and_release)
        proof.add_done_callback(stop_search)
        self._proof = proof
        return proof
