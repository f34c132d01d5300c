"""A design beside its specification, as the proof tools read it."""

from collections.abc import Callable

from amaranth.hdl import Cat, Fragment, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cellward.hdl.core import Core
from cellward.hdl.export import to_rtlil
from cellward.hdl.guards import GuardedCore
from cellward.hdl.wires import forward
from cellward.profile import Profile
from cellward.verif.formal.lemmas import design_lemmas, monitor_lemmas
from cellward.verif.formal.monitors import Claim
from cellward.verif.formal.specification import Specification

Maker = Callable[[Profile], wiring.Component]


def core_of(profile: Profile) -> wiring.Component:
    return GuardedCore(profile) if profile.has_guards else Core(profile)


class Bench(wiring.Component):
    """The design's ports, and a bit of `holds` for each of `claims`.

    The design is the submodule `design`. `with_twin` adds a second one, and the property that the
    two are equivalent.
    """

    def __init__(self, profile: Profile, make: Maker = core_of, *, with_twin: bool = False) -> None:
        self._m = m = Module()
        design = make(profile)
        ports = dict(design.signature.members)
        self.inputs = [name for name, port in ports.items() if port.flow == In]
        self.outputs = [name for name, port in ports.items() if port.flow == Out]

        specification = Specification(m, design, profile)
        self.properties, self.covers = specification.properties, specification.covers
        self.lemmas = list(monitor_lemmas(specification))
        designs = {"design": design} | ({"twin": make(profile)} if with_twin else {})
        for name, each in designs.items():
            m.submodules[name] = elaborated = Fragment.get(each, None)
            self.lemmas += design_lemmas(elaborated, specification, f"lemma_{name}")
        if with_twin:
            ours, theirs = (
                Cat(getattr(each, name) for name in self.outputs) for each in designs.values()
            )
            self.properties.append(Claim("equivalent", (), "no output differs", ours == theirs))
        self.claims = [*self.properties, *self.lemmas, *self.covers]

        super().__init__(ports | {"holds": Out(len(self.claims))})
        for each in designs.values():
            forward(m, self, each, self.inputs)
        forward(m, design, self, self.outputs)
        m.d.comb += self.holds.eq(Cat(claim.holds for claim in self.claims))
        self.rtlil = to_rtlil(self, "bench")

    def elaborate(self, platform: object) -> Module:
        return self._m
