"""Compressor characteristics."""

from surgeline.maps.characteristic import Characteristic, Performance, Suction
from surgeline.maps.cubic import CubicCharacteristic
from surgeline.maps.loss_model import LossModel

__all__ = ["Characteristic", "CubicCharacteristic", "LossModel", "Performance", "Suction"]
