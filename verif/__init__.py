"""The golden model, and everything that holds the design against it."""
