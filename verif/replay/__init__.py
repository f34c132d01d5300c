"""What a protector would have done on a measured log."""

from cellward.verif.replay.report import Report, replay

__all__ = ["Report", "replay"]
