"""The window with the controller on the stand-in board, and the export for a board with no PC."""

import numpy as np
from PySide6.QtCore import Qt

from kmpc_app.gui.state.bridge import EMERGENCY


def test_kmpc_fast_runs_on_the_board_is_retuned_and_then_built_in(expert, tmp_path):
    user, bar = expert, expert.window.bar
    user.choose(bar.target, "Stand-in")
    run = user.go("Run")
    user.choose(run.panel.controller, "kmpc-fast")
    user.click(bar.arm)
    user.click(run.main)
    user.wait_for_samples(1500)
    user.wait(lambda: run.titles["Solver"].text() == "Solver on the board")
    assert run.read_outs["Solver"].text() == "solved"
    user.type("fast_tuning.r1", "200")
    user.wait_for_samples(3000)
    user.press(Qt.Key.Key_Escape, widget=run)
    user.wait_for_the_end()
    made = user.session.runs[-1]
    assert (made.fault, made.delivery.on_board, made.retuned) == (EMERGENCY, True, True)
    moves = np.diff(made.steps["u1"])
    assert moves[-100:].std() < moves[40:140].std() / 2

    user.will_answer(tmp_path / "alone")
    user.menu("Firmware with this controller")
    user.wait((tmp_path / "alone" / "example" / "main.c").exists)
    assert "kmpc-fast for 28 V at 50 Hz" in user.window.notice.text
    assert "on the board without a fault" in user.window.notice.text  # an emergency stop is no proof


def test_a_controller_that_cannot_be_built_in_is_refused_before_a_folder_is_asked_for(expert):
    expert.choose(expert.go("Run").panel.controller, "kmpc-paper")
    expert.menu("Firmware with this controller")
    assert "kmpc-fast and energy" in expert.window.notice.text
