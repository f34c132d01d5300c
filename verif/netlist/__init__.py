"""Checks on the netlist that goes to place and route."""
