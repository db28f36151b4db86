"""A board that exists only in software: the firmware itself, around the simulated converter."""

from kmpc_core.arrays import Array
from kmpc_core.inner_loop.firmware import UNRATED, BoardFirmware
from kmpc_core.settings.config import Config
from kmpc_core.settings.scenario import Scenario
from kmpc_core.simulation.rig import Rig
from kmpc_drivers.board.protocol import SAMPLES_PER_FRAME

PRECHARGE_PERIODS = 30


class StandInBoard:
    """Its converter is `config`'s, with the mismatch. `ratings` are the bridge's (A, V), as a port gives them."""

    def __init__(self, config: Config, ratings: tuple[float, float] = UNRATED) -> None:
        config = config.changed(scenario=Scenario(settle=0, events=()))
        self._tick_rate = config.plant.interrupt_frequency
        self._firmware = BoardFirmware(
            self._tick_rate, config.link.byte_order, ratings, single_legs=config.simulator.single_legs
        )
        self.rig = Rig(config, self._firmware)
        while self.rig.tick < PRECHARGE_PERIODS * self._tick_rate / config.plant.frequency:
            self.advance()

    @property
    def busy(self) -> bool:
        return bool(self._firmware["busy"])

    @property
    def gates_on(self) -> bool:
        return self.rig.gates_on

    def receive(self, data: bytes) -> None:
        self._firmware.receive(data)

    def _run(self) -> Array:
        return self.rig.advance(SAMPLES_PER_FRAME)

    def advance(self) -> tuple[bytes, float]:
        """Run until the next frame is sent. Returns it, and the time (s) that this took."""
        start = self.rig.tick
        while not self._firmware["frames_waiting"]:
            self._run()
        return self._firmware.take_frame(), (self.rig.tick - start) / self._tick_rate
