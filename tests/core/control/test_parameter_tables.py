"""Where a design runs, and why a design that the board cannot run is told so."""

import dataclasses

import pytest

from kmpc_core import Config, InputError
from kmpc_core.control.controllers.catalogue import Design
from kmpc_core.control.on_board.compiling import compile_table, placed


@pytest.mark.parametrize(
    ("tuning", "reason"),
    [
        ({"adapt": True}, "adapts online"),
        ({"z1_min": -2.0}, "limits on z"),
        ({"horizon": 15}, "a horizon of 14 at most"),
        ({"r1": 1e-7, "r2": 1e-7}, "too small .* for single precision"),
    ],
)
def test_a_design_that_the_board_cannot_run_goes_to_the_pc_unless_that_is_forbidden(
    fast_model, tuning, reason
):
    config = Config().changed(fast_tuning=tuning)
    design, on_board, why = placed(Design.of(config, "kmpc-fast", fast_model))
    assert (on_board, design.config.fast_tuning.delay) == (False, 0.02)
    with pytest.raises(InputError, match=reason) as refusal:
        placed(Design.of(config.changed(link={"controller": "board"}), "kmpc-fast", fast_model))
    assert str(refusal.value).endswith(why)


def test_a_model_whose_delay_rows_were_edited_is_not_run_as_if_they_were_not(fast_model):
    edited = fast_model.A.copy()
    edited[12, 0] = 0.1
    assert "edited" in placed(Design.of(Config(), "kmpc-fast", dataclasses.replace(fast_model, A=edited)))[2]


def test_only_the_board_drops_the_links_delay(fast_model, paper_model):
    def place(name, model=None, config=Config()):  # noqa: B008
        design, on_board, why = placed(Design.of(config, name, model))
        return on_board, design.config.simulator.latency, design.config.fast_tuning.delay, why

    assert place("kmpc-fast", fast_model) == place("energy") == (True, 0.0, None, "")
    assert place("kmpc-fast", fast_model, Config().on_hardware()) == (True, 0.0, None, "")
    assert place("kmpc-fast", fast_model, Config(fast_tuning={"delay": 0.002})) == (True, 0.0, 0.002, "")
    assert place("kmpc-paper", paper_model) == (False, 0.02, 0.02, "")
    assert place("energy", config=Config(link={"controller": "pc"})) == (False, 0.02, 0.02, "")


def test_the_table_does_not_depend_on_the_set_point(fast_model):
    first = Design.of(Config(), "kmpc-fast", fast_model)
    higher = dataclasses.replace(first, config=Config(objective={"voltage": 52.0}))
    assert compile_table(higher).words.tobytes() == compile_table(first).words.tobytes()
