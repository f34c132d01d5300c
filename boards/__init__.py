"""Hardware: FPGA boards, the bitstream flow, the front end and the host's side of the link."""
