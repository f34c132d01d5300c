"""Delay timers (rules T1 and T2)."""

from collections.abc import Mapping

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class DelayTimer(wiring.Component):
    """Times one or more conditions on a single counter, so no two may ever hold together.

    For each name in `delays_us`, the output `NAME_elapsed` is high from the (delay + 1)th tick in a
    row on which the input `NAME` is high, for as long as it stays high.
    """

    def __init__(self, delays_us: Mapping[str, int]) -> None:
        self.delays_us = delays_us
        super().__init__(
            {"tick": In(1)}
            | {name: In(1) for name in delays_us}
            | {f"{name}_elapsed": Out(1) for name in delays_us}
        )
        # After k ticks of a run: `held` is k ≥ 1, `count` is k − 1 and `due` is k ≥ delay.
        # The count may wrap once the delay is due.
        self.count = Signal(range(max(1, *delays_us.values()) - 1), name="count")
        self.held = {name: Signal(name=f"{name}_held") for name in delays_us}
        self.due = {name: Signal(name=f"{name}_due") for name in delays_us}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        continuing = []
        for name, delay_us in self.delays_us.items():
            condition, held, due = getattr(self, name), self.held[name], self.due[name]
            continuing.append(condition & held)
            # Deciding a tick early keeps the counter out of the path to the fault latches.
            with m.If(self.tick):
                m.d.sync += held.eq(condition)
                if delay_us > 1:
                    m.d.sync += due.eq(continuing[-1] & (due | self._reaches(delay_us - 2)))
            waited = {0: Const(1), 1: held}.get(delay_us, due)
            m.d.comb += getattr(self, f"{name}_elapsed").eq(condition & waited)
        with m.If(self.tick):
            m.d.sync += self.count.eq(Mux(Cat(continuing).any(), self.count + 1, 0))
        return m

    def _reaches(self, target: int) -> Value:
        # Counting up from zero, the first value that has all of the target's ones is the target.
        return Cat(bit for index, bit in enumerate(self.count) if target >> index & 1).all()


def add_timer(
    m: Module, name: str, tick: Value, **conditions: tuple[Value, int]
) -> dict[str, Value]:
    """Times each (condition, delay in µs) on one counter. Returns, by name, whether it has run."""
    timer = DelayTimer({key: delay_us for key, (_, delay_us) in conditions.items()})
    m.submodules[name] = timer
    m.d.comb += timer.tick.eq(tick)
    m.d.comb += [getattr(timer, key).eq(condition) for key, (condition, _) in conditions.items()]
    return {key: getattr(timer, f"{key}_elapsed") for key in conditions}
