"""Simulated surveys with a known truth."""

from bayesalk.simulate.population import Scenario
from bayesalk.simulate.trawl import Simulation, simulate_survey

Sea = Scenario  # The name in release 0.1.

__all__ = ["Scenario", "Sea", "Simulation", "simulate_survey"]
