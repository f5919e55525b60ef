"""What a controller that is starting waits for, and what it may say meanwhile."""

import asyncio

from controller.policies.compiling import compiling
from shared.errors import ApiError

# Most starts are over in a moment, and callers that only wait for an answer count on that.
_MOMENT_S, _POLLS = 1.5, 30


class Start:
    def __init__(self) -> None:
        self.outcome: asyncio.Future[bool] | None = None  # until it has gone well
        self.is_reading = False

    def begin(self, reading: bool) -> None:
        self.outcome, self.is_reading = asyncio.get_running_loop().create_future(), reading

    def end(self, went_well: bool) -> None:
        assert self.outcome
        self.outcome.set_result(went_well)
        if went_well:
            self.outcome = None

    @property
    def hides_figures(self) -> bool:
        return self.outcome is not None and (self.is_reading or not compiling())

    async def waiting_for(self) -> str | None:
        """Says what holds the slots up. It refuses while any figures would be wrong."""
        for _ in range(_POLLS):
            if self.outcome and self.hides_figures:
                await asyncio.wait([self.outcome], timeout=_MOMENT_S / _POLLS)
        awaited = (policy := compiling()) and f"{policy} to compile, which happens only once"
        if self.hides_figures:
            what = "the stored state to be read" if self.is_reading else "the policy to load"
            cause = " and for ".join(filter(None, [what, awaited]))
            raise ApiError(503, "starting", f"The controller is starting, and waits for {cause}")
        return awaited
