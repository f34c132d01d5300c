"""Reads cell logs as cyclers, oscilloscopes and spreadsheets save them."""

from cellward.sim.logs.log import Log, LogOptions
from cellward.sim.logs.reader import read_log

__all__ = ["Log", "LogOptions", "read_log"]
