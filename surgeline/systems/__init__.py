"""Ready plants, built only from the library."""

from surgeline.systems.backi_2016 import backi
from surgeline.systems.blanchini_2001 import blanchini
from surgeline.systems.gravdahl import centrifugal, greitzer, moore_greitzer, variable_speed
from surgeline.systems.grong_2009 import grong
from surgeline.systems.liaw_2001 import liaw

__all__ = ["backi", "blanchini", "centrifugal", "greitzer", "grong", "liaw", "moore_greitzer", "variable_speed"]
