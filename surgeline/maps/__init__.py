"""Compressor characteristics."""

from surgeline.maps.characteristic import Characteristic, Performance, Suction
from surgeline.maps.cubic import CubicCharacteristic
from surgeline.maps.loss_model import LossModel
from surgeline.maps.points import MapPoints
from surgeline.maps.polynomial import PolynomialCharacteristic
from surgeline.maps.table import TableCharacteristic

__all__ = [
    "Characteristic",
    "CubicCharacteristic",
    "LossModel",
    "MapPoints",
    "Performance",
    "PolynomialCharacteristic",
    "Suction",
    "TableCharacteristic",
]
