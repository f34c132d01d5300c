"""An open single-cell lithium-ion protection controller."""

from cellward.errors import CellwardError, InputError
from cellward.loader import load_profile, part_names
from cellward.profile import Figure, Profile

__all__ = ["CellwardError", "Figure", "InputError", "Profile", "load_profile", "part_names"]
