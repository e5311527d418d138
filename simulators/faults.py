"""Decide which of a rig's simulated faults strikes at each pulse."""

import numpy as np

from hybridcam.rigs.simulation import Fault, Simulation


class Faults:
    def __init__(self, simulation: Simulation, camera: str) -> None:
        self._seed = simulation.seed
        self._faults = [(number, fault) for number, fault in enumerate(simulation.faults) if fault.camera == camera]

    def at(self, pulse: int) -> dict[str, Fault]:
        """The faults by kind. The answer depends only on the seed and the pulse."""
        return {
            fault.kind: fault
            for number, fault in self._faults
            if pulse in fault.frames or self._draws(number, fault, pulse)
        }

    def _draws(self, number: int, fault: Fault, pulse: int) -> bool:
        return fault.probability > 0 and np.random.default_rng([self._seed, number, pulse]).random() < fault.probability
