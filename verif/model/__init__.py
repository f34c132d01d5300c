"""The golden model: docs/behaviour.md and docs/guards.md as timestamps and deadlines.

It is written from those pages and the datasheets alone, and knows nothing of the RTL.
"""

from cellward.verif.model.levels import HELD_FLAGS, Level, flags_for, levels
from cellward.verif.model.protector import ProtectorModel
from cellward.verif.model.schedule import CoreModel

__all__ = ["HELD_FLAGS", "CoreModel", "Level", "ProtectorModel", "flags_for", "levels"]
