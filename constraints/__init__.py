"""Pins, clocks and area budgets."""

from pathlib import Path

FOLDER = Path(__file__).parent
