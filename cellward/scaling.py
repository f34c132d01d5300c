"""The front end's scaling: from volts, amperes and degrees to ADC codes, and back."""

import math
from dataclasses import dataclass
from enum import IntEnum

from cellward.errors import InputError
from cellward.profile import Calibration, Profile
from cellward.signals import Conditions
from cellward.units import format_quantity

ADC_CODES = 4096
ADC_INPUTS = 8
REFERENCE_V = 3.3

VOLTAGE_GAIN = 0.5
VOLTAGE_OFFSET_V = 0.66
CURRENT_GAIN = 20
SHUNT_RANGE_V = 72e-3
SHUNTS_OHM = (0.5e-3, 1e-3, 2e-3, 4e-3, 10e-3, 20e-3, 50e-3, 100e-3)
SECOND_REFERENCE_V = 1.25
CHECK_RATIO = 0.75


class Channel(IntEnum):
    """What each ADC input reads."""

    CELL = 0  # V
    VM = 1  # V, with the cell's gain so that the two codes can be subtracted
    CURRENT = 2  # A, positive while discharging
    FET_TEMPERATURE = 3  # °C
    CELL_TEMPERATURE = 4  # °C
    REFERENCE = 5  # V, from a second reference: shows drift of the first
    CHECK = 6  # V, far from the former: an ADC that repeats one code cannot match both


THERMISTOR_PULL_UP_OHM = {Channel.FET_TEMPERATURE: 2.2e3, Channel.CELL_TEMPERATURE: 10e3}

# Outside these codes a reading shows a broken sensor, so `valid` falls.
PLAUSIBLE_CODES = {
    Channel.FET_TEMPERATURE: (48, 4087),
    Channel.CELL_TEMPERATURE: (16, 4063),
    Channel.REFERENCE: (1536, 1567),
    Channel.CHECK: (3040, 3103),
}

_THERMISTOR_OHM_AT_25C = 10e3
_STEINHART_HART = (3.354016e-3, 2.569850e-4, 2.620131e-6, 6.383091e-8)
_ZERO_CELSIUS_K = 273.15


@dataclass(frozen=True)
class Scaling:
    shunt_ohm: float
    short_trip_a: float
    """The nominal level of the external comparator."""
    calibration: Calibration | None = None

    @classmethod
    def for_profile(cls, profile: Profile) -> "Scaling":
        """Refuses a profile that the front end cannot measure."""
        short_a = profile.short_circuit.detect.typ
        fitting = [ohm for ohm in SHUNTS_OHM if 1.3 * short_a * ohm <= SHUNT_RANGE_V]
        if not fitting:
            most = format_quantity(SHUNT_RANGE_V / SHUNTS_OHM[0] / 1.3, "A")
            raise InputError(f"short_circuit.detect: the front end measures up to {most}")
        return cls(max(fitting), short_a, profile.calibration)

    def code(self, channel: Channel, value: float) -> float:
        """Where `value` lies on the ADC's scale, neither rounded nor clamped."""
        if channel in THERMISTOR_PULL_UP_OHM:
            ohm = thermistor_ohm(value)
            return ADC_CODES * ohm / (ohm + THERMISTOR_PULL_UP_OHM[channel])
        gain, offset_v = self._line(channel)
        return (gain * value + offset_v) * ADC_CODES / REFERENCE_V

    def value(self, channel: Channel, code: float) -> float:
        if channel in THERMISTOR_PULL_UP_OHM:
            code = min(max(code, 0.5), ADC_CODES - 0.5)
            return thermistor_c(THERMISTOR_PULL_UP_OHM[channel] * code / (ADC_CODES - code))
        gain, offset_v = self._line(channel)
        return (code * REFERENCE_V / ADC_CODES - offset_v) / gain

    def codes(self, conditions: Conditions) -> tuple[int, ...]:
        """What an ideal front end and ADC return on each input."""
        values = {
            Channel.CELL: conditions.cell_v,
            Channel.VM: conditions.vm_v,
            Channel.CURRENT: conditions.discharge_a,
            Channel.FET_TEMPERATURE: conditions.fet_temperature_c,
            Channel.CELL_TEMPERATURE: conditions.cell_temperature_c,
            Channel.REFERENCE: SECOND_REFERENCE_V,
            Channel.CHECK: CHECK_RATIO * REFERENCE_V,
        }
        codes = [min(max(round(self.code(*each)), 0), ADC_CODES - 1) for each in values.items()]
        return (*codes, *[0] * (ADC_INPUTS - len(codes)))

    def _line(self, channel: Channel) -> tuple[float, float]:
        """Gain and offset from a channel's quantity to the ADC's pin."""
        if channel == Channel.CURRENT:
            return CURRENT_GAIN * self.shunt_ohm, REFERENCE_V / 2
        if channel == Channel.CELL and (points := self.calibration):
            slope = (points.high_reading.typ - points.low_reading.typ) / (
                points.high_actual.typ - points.low_actual.typ
            )
            reading_at_zero_v = points.low_reading.typ - slope * points.low_actual.typ
            return VOLTAGE_GAIN * slope, VOLTAGE_OFFSET_V + VOLTAGE_GAIN * reading_at_zero_v
        if channel in (Channel.CELL, Channel.VM):
            return VOLTAGE_GAIN, VOLTAGE_OFFSET_V
        return 1, 0


def thermistor_c(ohm: float) -> float:
    return 1 / _inverse_kelvin(math.log(ohm / _THERMISTOR_OHM_AT_25C)) - _ZERO_CELSIUS_K


def thermistor_ohm(celsius: float) -> float:
    # The cubic is nearly a line, so this iteration gains a digit a step.
    log_ratio = 0.0
    for _ in range(12):
        error = _inverse_kelvin(log_ratio) - 1 / (celsius + _ZERO_CELSIUS_K)
        log_ratio -= error / _STEINHART_HART[1]
    return _THERMISTOR_OHM_AT_25C * math.exp(log_ratio)


def _inverse_kelvin(log_ratio: float) -> float:
    a, b, c, d = _STEINHART_HART
    return a + log_ratio * (b + log_ratio * (c + log_ratio * d))
