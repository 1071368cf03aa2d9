"""Simulation studies: the size and power of any method, for any design."""

from bayesgof.simulation.running import load_study, simulate
from bayesgof.simulation.study import Study

__all__ = ["Study", "load_study", "simulate"]
