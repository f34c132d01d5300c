"""Synthesizable Amaranth, with no pins and no vendor cells."""
