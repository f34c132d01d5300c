"""The cocotb regression."""
