"""A heated rod in physical terms, and the section [thermal] that turns it into a scenario's other keys."""

from ._heated_rod import HeatedRod
from ._section import KEYS, implied, is_used, rig_of, section_of

__all__ = ["KEYS", "HeatedRod", "implied", "is_used", "rig_of", "section_of"]
