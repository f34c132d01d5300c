"""Connections between components whose ports share names."""

from collections.abc import Iterable

from amaranth.hdl import Module


def forward(m: Module, source: object, sink: object, ports: Iterable[str]) -> None:
    m.d.comb += [getattr(sink, port).eq(getattr(source, port)) for port in ports]
