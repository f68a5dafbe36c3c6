"""Simulated NIRCam programmes on the disc of M31, with their reference files and their truth."""

from flash.simulate._programme import simulate
from flash.simulate._settings import Event, SimulationSettings

__all__ = ["Event", "SimulationSettings", "simulate"]
