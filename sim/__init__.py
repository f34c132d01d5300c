"""The world around the design: pack, ADC, scenarios, logs, simulators and plots."""
