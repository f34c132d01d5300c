"""The RTL in a simulated pack, held against the golden model."""
