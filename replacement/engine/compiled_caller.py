"""Lays out a Python policy for the loop of `python_calls`, and keeps alive what that points to."""

import sys
import sysconfig
from typing import Any

import numpy as np

from replacement.compiled import Results
from replacement.engine import c_api, python_calls
from replacement.engine.plain_calls import ACCESSES
from replacement.engine.residents import new_order
from replacement.engine.residents_view import OrderReader, Residents
from replacement.policy import Policy, Reference
from replacement.structure import Structure
from traces.events import Events

_NUMBERS = list(range(256))
_NAMES = [sys.intern(name) for name in python_calls.NAMES]
_IDLE = {name: vars(Policy)[name] for name in python_calls.HOOKS}


def fits_this_python() -> bool:
    """Importing has found each function of the C API. The loop also needs the global lock."""
    has_lock = not sysconfig.get_config_var("Py_GIL_DISABLED")
    return has_lock and OrderReader(new_order(Structure(1, 1))).view(0)[:] == []


class CompiledCaller:
    """Its loop calls the policy at each event, and pauses if that raises an exception."""

    def __init__(self, structure: Structure, policy: Policy, refuse: Any, decides: bool) -> None:
        """`refuse(answer, ref)` raises the error for a victim that was not offered."""
        self.loop, self.refuse, self._policy = python_calls.loop, refuse, policy
        order = new_order(structure)
        self._reader = OrderReader(order)
        self.residents = self._reader.view
        self._views: list[Residents] = []
        self._ref_holder = [Reference(0, 0, False, 0, False)]
        named = (*_NAMES, policy, self, self._ref_holder[0], Reference, self._ref_holder)
        status = np.zeros(1, python_calls.STATUS)
        status["decides"] = decides
        idle = [id(hook) * (getattr(type(policy), name) is hook) for name, hook in _IDLE.items()]
        idle = [each * c_api.FINDS_METHODS for each in idle]
        self.state = python_calls.PythonPolicyState(
            order,
            objects=np.array([tuple(map(id, named))], python_calls.OBJECTS),
            idle=np.array([tuple(idle)], python_calls.IDLE),
            status=status,
            numbers=np.array(list(map(id, _NUMBERS))),
            accesses=np.array(list(map(id, ACCESSES))),
            views=np.zeros(structure.sets, np.int64),
            sets_seen=np.zeros(structure.sets, np.int32),
            arguments=np.zeros(3, np.int64),
            error=np.zeros(3, np.int64),
        )

    def new_view(self, in_set: int) -> Residents:
        self._views.append(self.residents(in_set))
        return self._views[-1]

    def observe(self, events: Events, results: Results) -> None:
        """The policy has been told of them already. Raises what it raised."""
        if self.state.error[0]:
            error, self.state.error[:] = self.state.error.tolist(), 0
            c_api.restore_error(*error)
