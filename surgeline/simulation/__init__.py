"""Model, initialisation, the IDAS and native drivers, sweeps, Result."""
