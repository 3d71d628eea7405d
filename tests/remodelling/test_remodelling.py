"""A grid that is modelled in another way gets the same answer from every public call.

The quick run gives each call one remodelling, in a seeded order that uses them all. The slow run gives each
remodelling one further question, and each question many remodellings at once.
``pytest tests/remodelling -m "" --all-seeds`` gives each question every one.
"""

import inspect

import numpy as np
import pytest

import pandapower_metaopt as metaopt

from . import remodellings
from .comparison import differences
from .questions import CALLS, OPTIONS
from .remodellings import REMODELLINGS, all_at_once, split_lines

# Some outages of these grids are insecure on purpose, which a firm hosting capacity warns of.
pytestmark = pytest.mark.filterwarnings("ignore:Before any connection:pandapower_metaopt.MetaoptWarning")

OTHER_CONSUMERS = (
    remodellings.loads_as_wards,
    remodellings.loads_as_motors,
    remodellings.loads_as_negative_sgens,
)
# By a word of the question's name: the remodellings that should change its answer, and why.
SHOULD_DIFFER = {
    "set_zip_load": (OTHER_CONSUMERS, "Only the rows of net.load have ZIP shares."),
    "voltage_deviation": ([split_lines], "The sum is over buses, and a joint is one more."),
    "load_balance": ([split_lines], "The mean is over circuits, and each part of a line is one."),
    "voltage_stability": ([split_lines], "The index is that of one line, and each part has a smaller drop."),
    "sensitivity": ([split_lines], "The papers rank a bus by the one line that feeds it, now a shorter one."),
}


def reasons_to_differ(question):
    entries = [SHOULD_DIFFER[word] for word in question.name.split("-") if word in SHOULD_DIFFER]
    return {remodel: reason for remodels, reason in entries for remodel in remodels}


def in_turn(question):
    """Return the remodellings in a seeded order, which starts one further on for each call."""
    order = np.random.default_rng(0).permutation(REMODELLINGS)
    return np.roll(order, -CALLS.index(question)).tolist()


def cases(questions):
    return [pytest.param(question, id=question.name) for question in questions]


def faults(pairs):
    """Return what is wrong with each pair of a question and a remodelling."""
    wrong = {}
    for question, remodel in pairs:
        found, reason = differences(question, remodel), reasons_to_differ(question).get(remodel)
        if bool(found) != bool(reason):
            wrong[question.name, remodel.__name__] = found or f"The answer should differ. {reason}"
    return wrong


@pytest.mark.parametrize("question", cases(CALLS))
def test_each_call_gives_another_model_the_same_answer(question, sample):
    remodels = {remodel.__name__: remodel for remodel in in_turn(question)}
    assert faults((question, remodels[name]) for name in sample(list(remodels), len(remodels))) == {}


@pytest.mark.slow
@pytest.mark.parametrize("remodel", REMODELLINGS)
def test_each_remodelling_gets_the_same_answer_with_other_options(remodel, sample):
    order = np.random.default_rng(REMODELLINGS.index(remodel)).permutation(OPTIONS)
    questions = {question.name: question for question in order}
    assert faults((questions[name], remodel) for name in sample(list(questions), len(questions))) == {}


@pytest.mark.slow
@pytest.mark.parametrize("question", cases(CALLS + OPTIONS))
def test_many_remodellings_at_once_get_the_same_answer(question):
    assert differences(question, all_at_once, without=reasons_to_differ(question)) == {}


def test_the_quick_run_has_each_public_call_and_each_remodelling():
    public = [getattr(metaopt, name) for name in metaopt.__all__]
    calls = [each for each in public if inspect.isfunction(each)] + [metaopt.Problem]
    taking_a_net = {
        each.__name__ for each in calls if {"net", "nets"} & set(inspect.signature(each).parameters)
    }
    assert {question.call.__name__ for question in CALLS} == taking_a_net, "Add it to questions.CALLS."
    assert {in_turn(question)[0] for question in CALLS} == set(REMODELLINGS)
