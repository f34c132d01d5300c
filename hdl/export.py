"""Verilog from the design."""

import tempfile
from pathlib import Path

from amaranth.back import rtlil
from amaranth.lib import wiring

from cellward.tools import run_yosys


def to_rtlil(component: wiring.Component, name: str) -> str:
    """Yosys's own format, with no source paths, so that the same design gives the same text."""
    return rtlil.convert(component, name=name, emit_src=False)


def to_verilog(component: wiring.Component, name: str) -> str:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "design.il").write_text(to_rtlil(component, name), encoding="utf-8")
        script = "read_rtlil design.il; proc -norom; memory_collect; opt_expr; opt_clean; write_verilog -noattr design.v"
        run_yosys(script, folder, "export")
        return (folder / "design.v").read_text(encoding="utf-8")
