"""Several iterations in one state, where nobody needs to see each."""

import pytest

import optplug


def countdown(problem, options):
    yield optplug.State(problem.evaluate([6.0]), settled=False)
    stride = 3 if problem.unobserved else 1
    for x in range(6 - stride, -1, -stride):
        state = optplug.State(problem.evaluate([x]), settled=False, batched=stride > 1)
        state.stride = stride
        yield state


METHOD = optplug.Method("countdown", countdown)
PROBLEM = optplug.Problem(lambda x: x @ x, [6.0])


@pytest.mark.parametrize("listener", [{}, {"callback": id}, {"history": True}, {"maxiter": 9}])
def test_nit_is_the_same_and_a_listener_gets_each_iteration(listener):
    result = optplug.solve(PROBLEM, METHOD, **listener)
    assert (result.nit, result.success, result.info["batched"]) == (6, True, not listener)


@pytest.mark.parametrize(("each", "maxiter"), [(True, None), (False, None), (False, 9)])
def test_an_enclosing_method_gets_each_iteration_unless_it_declines(each, maxiter):
    def around(problem, options):
        return optplug.steps(problem, METHOD, METHOD.configure(options, maxiter=maxiter), each=each)

    result = optplug.solve(PROBLEM, optplug.Method("around", around))
    assert (result.nit, result.info["batched"]) == (6, not each and maxiter is None)
