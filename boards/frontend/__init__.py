"""The analog board between the cell and the FPGA."""
