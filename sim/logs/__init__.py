"""Measured logs, as instruments and spreadsheets save them."""
