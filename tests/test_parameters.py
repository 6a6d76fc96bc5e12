import math
import re
from dataclasses import FrozenInstanceError

import pytest

import quadlin as ql
from quadlin.base.parameters import Parameters
from quadlin.methods.combinatorial.packing import PackingParameters
from quadlin.search.tree import TreeParameters
from tests.helpers import ROOT


def test_given_sets_count_and_the_others_have_their_defaults():
    parameters = Parameters(TreeParameters(memory=1), TreeParameters(memory=2))
    assert (parameters[TreeParameters].memory, parameters[PackingParameters]) == (2, PackingParameters())
    with pytest.raises(FrozenInstanceError):
        parameters[PackingParameters].steps_per_call = 1


@pytest.mark.parametrize("wrong", [{"memory": -1}, {"memory": 0.5}, {"local_work": math.nan}])
def test_a_wrong_value_is_refused_by_name(wrong):
    with pytest.raises(ql.InputError, match=f"TreeParameters.{next(iter(wrong))} must be"):
        TreeParameters(**wrong)


def test_every_field_is_documented():
    texts = (path.read_text("utf-8") for path in ROOT.glob("src/**/*.py"))
    bodies = [body for text in texts for body in re.findall(r"\(ParameterSet\):\n((?:    .*\n|\n)+)", text)]
    fields = re.findall(r"^    \w+: .*", "".join(bodies), re.M)
    assert len(fields) > 100
    assert [field for field in fields if "  # " not in field] == []
