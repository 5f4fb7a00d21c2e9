"""The IDAS driver. IDAS, through CasADi, integrates the smooth segments; events, ticks and delays are handled here."""

from surgeline.simulation.idas.driver import IdasDriver

__all__ = ["IdasDriver"]
