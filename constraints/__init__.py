"""Pins, clocks and area budgets."""
