"""Measuring the RTL at its pins, and the datasheet that results."""
