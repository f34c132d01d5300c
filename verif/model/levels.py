"""What each flag means in physical units."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from cellward.profile import CELL_REVERSED_V, VM_HIGH_V, VM_REVERSED_V, VM_WAKE_V, Profile
from cellward.signals import Conditions

# Rule A3.
HELD_FLAGS = frozenset(
    {"valid", "temp_hot", "cell_reversed", "vm_reversed", "vm_wake"}
    | {"charge_cold", "charge_hot", "discharge_cold", "discharge_hot"}
)

# Values this close are equal. In binary, 2.8 − 1.5 falls short of 1.3.
_ROUNDING = 1e-9

Relation = Literal["<", "<=", ">", ">="]


class Level(NamedTuple):
    """One comparison. The conditions may hold numbers or numpy arrays; NaN meets no level."""

    quantity: str
    """A field of `Conditions`, or `pack_v` for VDD − VM."""
    relation: Relation
    threshold: float

    def measure(self, conditions: Conditions) -> Any:
        if self.quantity == "pack_v":
            return conditions.cell_v - conditions.vm_v
        return getattr(conditions, self.quantity)

    def is_met_by(self, value: Any) -> Any:
        edge = self.threshold + (_ROUNDING if self.relation in (">", "<=") else -_ROUNDING)
        return value > edge if self.is_upper_limit else value < edge

    @property
    def is_upper_limit(self) -> bool:
        return self.relation in (">", ">=")


# Flag, the profile's key for its level, quantity and relation. Charging is negative discharge.
_FROM_PROFILE: list[tuple[str, str, str, Relation]] = [
    ("cell_over", "overcharge.detect", "cell_v", ">"),
    ("cell_relaxed", "overcharge.release", "cell_v", "<"),
    ("cell_under", "overdischarge.detect", "cell_v", "<"),
    ("cell_recovered", "overdischarge.release", "cell_v", ">="),
    ("cell_sleep", "overdischarge.sleep", "cell_v", "<="),
    ("cell_wake", "overdischarge.wake", "cell_v", ">="),
    ("cell_flat", "zero_volt.below", "cell_v", "<"),
    ("i_over1", "overcurrent.detect", "discharge_a", ">="),
    ("i_over2", "overcurrent2.detect", "discharge_a", ">="),
    ("i_short", "short_circuit.detect", "discharge_a", ">="),
    ("i_charge", "charge_overcurrent.detect", "charge_a", "<"),
    ("vm_charger", "switch.charger_detect", "vm_v", "<"),
    ("vm_clear", "overcurrent.release", "vm_v", "<"),
    ("temp_hot", "over_temperature.detect", "fet_temperature_c", ">"),
    ("temp_cool", "over_temperature.release", "fet_temperature_c", "<"),
    ("charge_cold", "charge_cold.detect", "cell_temperature_c", "<"),
    ("charge_cold_clear", "charge_cold.release", "cell_temperature_c", ">"),
    ("charge_hot", "charge_hot.detect", "cell_temperature_c", ">"),
    ("charge_hot_clear", "charge_hot.release", "cell_temperature_c", "<"),
    ("discharge_cold", "discharge_cold.detect", "cell_temperature_c", "<"),
    ("discharge_cold_clear", "discharge_cold.release", "cell_temperature_c", ">"),
    ("discharge_hot", "discharge_hot.detect", "cell_temperature_c", ">"),
    ("discharge_hot_clear", "discharge_hot.release", "cell_temperature_c", "<"),
    ("i_discharging", "body_diode.detect", "discharge_a", ">="),
    ("i_charging", "body_diode.detect", "charge_a", "<="),
    ("i_overload", "overload.detect", "discharge_a", ">="),
    ("i_leak_discharge", "fet_failed.detect", "discharge_a", ">="),
    ("i_leak_charge", "fet_failed.detect", "charge_a", "<="),
]


def levels(profile: Profile) -> dict[str, Level]:
    """The comparison behind every flag that the profile uses, but for `valid`."""
    table = {
        "cell_reversed": Level("cell_v", "<", CELL_REVERSED_V),
        "vm_load": Level("vm_v", ">", profile.load_level_v),
        "vm_high": Level("vm_v", ">", VM_HIGH_V),
        "vm_wake": Level("pack_v", ">=", VM_WAKE_V),
        "vm_reversed": Level("pack_v", "<", -VM_REVERSED_V),
    }
    figures = profile.figures()
    for flag, key, quantity, relation in _FROM_PROFILE:
        if key in figures and quantity == "charge_a":
            table[flag] = Level("discharge_a", relation, -figures[key].typ)
        elif key in figures:
            table[flag] = Level(quantity, relation, figures[key].typ)
    return table


def flags_for(table: Mapping[str, Level], conditions: Conditions) -> frozenset[str]:
    """The flags whose comparison holds at this instant."""
    return frozenset(
        flag for flag, level in table.items() if level.is_met_by(level.measure(conditions))
    )
