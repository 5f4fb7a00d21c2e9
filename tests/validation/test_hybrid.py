"""No drawn hybrid model is wrong in silence on any solver, and few are refused."""

import pytest

from validation.hybrid.structures import FAMILIES, STRUCTURES, structure_of
from validation.hybrid.verdicts import Verdict
from validation.hybrid.workers import judge_all


def described(outcomes, *verdicts):
    return [
        f"seed {seed}, {solver}: {structure_of(seed)}: {outcome.detail}"
        for (seed, solver), outcome in outcomes.items()
        if outcome.verdict in verdicts
    ]


@pytest.mark.slow
def test_a_model_of_each_family_is_right_or_refused():
    families = [structure.family for structure in STRUCTURES]
    outcomes = judge_all(families.index(family) for family in FAMILIES)
    assert described(outcomes, Verdict.WRONG, Verdict.FAILED) == []
    assert len(described(outcomes, Verdict.RIGHT)) >= 0.8 * len(outcomes)


@pytest.mark.slow
def test_of_many_models_none_is_wrong_in_silence_and_98_percent_are_right():
    outcomes = judge_all(range(5 * len(STRUCTURES)))
    assert described(outcomes, Verdict.WRONG, Verdict.FAILED) == []
    refused = described(outcomes, Verdict.REFUSED)
    assert len(refused) <= 0.02 * len(outcomes), "\n".join(refused)
