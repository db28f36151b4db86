"""The jobs that measure a design's frequency responses, on the digital twin or on a board."""

from dataclasses import replace

from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.injection import WITHOUT_VOLTAGE_LOOP, Injection
from kmpc_core.errors import RunFault
from kmpc_core.qualification import impedance
from kmpc_core.qualification.loop_gain import LoopGain, Response, loop_gain
from kmpc_core.qualification.results import Qualification
from kmpc_core.session.run import Run
from kmpc_core.settings.scenario import Event
from kmpc_drivers.running.executor import execute
from kmpc_drivers.running.job import Job
from kmpc_drivers.running.outcome import Outcome

_SPARE = 1.03  # for a supply that runs slow


def _job(design: Design, what: str, samples: int, events: list[Event], on_device: bool) -> Job:
    config = design.config
    frequency = min(config.converter.frequency, config.plant.frequency)
    duration = _SPARE * samples / (config.samples_per_period * frequency)
    config = config.changed(scenario={"settle": 0.0, "duration": duration, "events": events})
    if not on_device:  # simulated noise would only blur the answer
        config = config.changed(simulator={"current_noise": 0.0, "voltage_noise": 0.0, "word_length": None})
    return Job.run(replace(design, name=f"{design.name}, {what}", config=config), on_device=on_device)


def loop_gain_job(design: Design, *, on_device: bool = False) -> Job:
    plan = Injection.for_design(design)
    return replace(_job(design, "loop gain", plan.samples, [], on_device), injection=plan)


def impedance_job(design: Design, *, on_device: bool = False) -> Job:
    config = design.config
    events = impedance.load_events(config, (config.converter if on_device else config.plant).load_power)
    return _job(design, "output impedance", impedance.PERIODS * config.samples_per_period, events, on_device)


def loop_gain_of(job: Job, run: Run) -> LoopGain:
    assert job.injection is not None
    return loop_gain(run, job.injection)


def simulated_loop_gain(design: Design) -> LoopGain:
    if design.controller in WITHOUT_VOLTAGE_LOOP:
        return LoopGain(
            warnings=(f"{design.controller} does not feed the bus voltage back, so it has no margins.",)
        )
    job = loop_gain_job(design)
    try:
        return loop_gain_of(job, execute(job).run())
    except RunFault as fault:
        return LoopGain(warnings=(f"The loop did not start: {fault}.",))


def simulated_impedance(design: Design) -> Response:
    try:
        return impedance.output_impedance(execute(impedance_job(design)).run())
    except RunFault as fault:
        return Response(warnings=(f"The loop did not start: {fault}.",))


class BoardResponses:
    """Both measurements on an armed board, as jobs that follow one another until one ends early."""

    def __init__(self, design: Design) -> None:
        self.jobs = [loop_gain_job(design, on_device=True), impedance_job(design, on_device=True)]
        self.runs: list[Run] = []
        self.fault = ""

    def after(self, outcome: Outcome) -> Job | None:
        self.runs += [outcome.run()] if len(outcome.rows) else []
        self.fault = outcome.fault
        return None if self.fault or len(self.runs) != 1 else self.jobs[1]

    def found(self) -> tuple[LoopGain, Response]:
        missing = (f"The measurement on the board ended early: {self.fault}.",)
        return (
            loop_gain_of(self.jobs[0], self.runs[0]) if self.runs else LoopGain(warnings=missing),
            impedance.output_impedance(self.runs[1]) if self.runs[1:] else Response(warnings=missing),
        )

    def put_into(self, simulated: Qualification) -> Qualification:
        """In place of the simulated responses."""
        loop, output = self.found()
        board = "the stand-in board" if self.jobs[0].config.link.is_stand_in else "the board"
        return replace(simulated, loop=loop, impedance=output, responses_from=board, from_board=True)
