"""The all-clear means that the answer is right: a quick set of the draws in scripts/validation/draws.

Each family names its own source of truth. `scripts/validate --replay SEED` shows a draw's figures.
"""

from dataclasses import replace
from pathlib import Path

import pytest
from validation.draws import families
from validation.draws.judging import Outcome, judge, write_case
from validation.draws.survey import table

import fluxwise
from support import ROOT, on_ranks

QUICK = families.seeds(list(families.FAMILIES), 2 * len(families.FAMILIES))
AT_ROUND_OFF = ["plates-14", "plates-34", "fine-grid-67"]  # their residuals cannot fall by 1e-8
MAY_WARN = ("growth", "pulse", "settling-box", "sloshing-box", *families.NEEDING_A_WARNING)
"""Some of their draws need a warning, since the step cannot follow the forcing, or gravity drives false currents."""


@pytest.mark.parametrize("seed", [*QUICK, *AT_ROUND_OFF])
def test_a_draw_is_right_or_says_why_not(seed):
    judgement = judge(families.draw(seed))
    assert not judgement.outcome.breaks_the_promise, judgement.reasons
    assert judgement.outcome.is_ideal or families.family_of(seed) in MAY_WARN, judgement.reasons


def test_a_wrong_answer_is_caught_with_or_without_a_warning():
    """A run of another gas is wrong with the all-clear. One with the paper's unfinished solve warns."""
    draw = families.draw("sound-wave-0")
    speed_up = {"problem.gas": draw.case["problem"]["gas"] | {"gamma": 3.0}}
    assert judge(draw, speed_up).outcome is Outcome.SILENTLY_WRONG
    unfinished = {"solver.method": "pseudo-time", "solver.consistent": False, "solver.pseudo_steps": [0.3]}
    assert judge(draw, unfinished | {"time.scheme": "implicit-euler"}).outcome is Outcome.WARNED_WRONG


def test_a_failure_counts_only_with_its_true_cause():
    filling = families.draw("filling-0")
    assert judge(replace(filling, growing=("something_else",))).outcome is Outcome.WRONG_CAUSE
    assert judge(replace(filling, growing=())).outcome is Outcome.WRONG_CAUSE
    assert judge(families.draw("ramp-0"), {"time.max_steps": 1}).outcome is Outcome.GAVE_UP


def test_a_replayed_case_stands_alone_and_runs_on_several_ranks():
    case = write_case(families.draw("closed-mixture-3"), Path("replay"))
    assert str(ROOT) not in case.read_text()
    ((_, state),) = on_ranks(2, [("run", str(case), {})])
    assert state == pytest.approx(fluxwise.run(case).solution, rel=1e-6)


def test_the_table_gives_each_outcomes_share():
    outcomes = {f"ramp-{number}": Outcome.RIGHT for number in range(3)} | {"duct-0": Outcome.SILENTLY_WRONG}
    assert table(outcomes)[-1].split() == ["all", "steady", "4", "75.0%", "25.0%"]
