"""Simulated surveys with a known truth."""

from bayesalk.simulate.sea import Sea
from bayesalk.simulate.trawl import Simulation, simulate_survey

__all__ = ["Sea", "Simulation", "simulate_survey"]
