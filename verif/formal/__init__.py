"""Proofs by induction."""
