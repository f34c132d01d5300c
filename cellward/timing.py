"""The protector's time base, from its clock to its slowest ADC scan."""

CLOCK_HZ = 12_000_000
CLOCKS_PER_TICK = CLOCK_HZ // 1_000_000

# Sixteen SCLK periods at half the clock, then a pause with /CS high that keeps the ADC in step.
CLOCKS_PER_FRAME = 34
# Every other frame reads the current.
FRAMES_PER_SCAN = 12
# In power-down one scan in this many is made.
POWER_DOWN_DIVIDER = 21

FRAME_S = CLOCKS_PER_FRAME / CLOCK_HZ
CURRENT_PERIOD_S = 2 * FRAME_S
SCAN_S = FRAMES_PER_SCAN * FRAME_S
POWER_DOWN_SCAN_S = POWER_DOWN_DIVIDER * SCAN_S
