"""Experiments, fitting and uncertainty."""

from surgeline.identification.experiment import Experiment, OperatingPoints, Unknown
from surgeline.identification.fitting import fit
from surgeline.identification.result import Comparison, Fit
from surgeline.identification.derivatives import Sensitivities, sensitivities

__all__ = ["Comparison", "Experiment", "Fit", "OperatingPoints", "Sensitivities", "Unknown", "fit", "sensitivities"]
