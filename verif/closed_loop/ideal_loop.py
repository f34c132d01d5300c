"""The golden model in closed loop with a pack of its own: what an ideal protector would do."""

from collections.abc import Iterator

from cellward.profile import Profile
from cellward.sim.loop import ClosedLoop, Moment
from cellward.timing import CLOCKS_PER_TICK
from cellward.verif.model import ProtectorModel


def run_ideal_loop(profile: Profile, loop: ClosedLoop) -> Iterator[Moment]:
    """Like `run_closed_loop`, with no RTL, ADC or sampling."""
    model = ProtectorModel(profile, in_service=False)
    while True:
        moment, clocks = loop.sense(model.outputs)
        yield moment
        if loop.done:
            return
        # A tick acts at the end of its microsecond, as it does in the RTL.
        since_reset = loop.clock + loop.startup_clocks
        model.apply(since_reset // CLOCKS_PER_TICK / 1e6, moment.conditions)
        if (change_s := model.next_change_s) is not None:
            clocks = min(clocks, (round(change_s * 1e6) + 1) * CLOCKS_PER_TICK - since_reset)
        model.advance(((since_reset + clocks) // CLOCKS_PER_TICK - 1) / 1e6)
        loop.advance(clocks)
