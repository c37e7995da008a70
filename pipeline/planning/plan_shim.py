# SHIM: lets the solvers build a Plan in the old way.
# ruff: noqa
# mypy: ignore-errors
from typing import NamedTuple

OLD = "method whole_samples objective energy_j weighted_error gap names bits samples errors start_s end_s rate_bps power_w".split()
LAZY = "names runners_up transmissions sensor_names sensor_bits sensor_energy_j wake_ups prices notes codecs".split()


class Tunnel(NamedTuple):
    time_s: object
    sent_bits: object
    due_bits: object
    limit_bits: object


class _Lazy:
    def __init__(self, name, default):
        self.name, self.default = name, default

    def __set__(self, plan, given):
        vars(plan)[self.name] = given

    def __get__(self, plan, owner=None):
        if plan is None:
            return self
        held, key = vars(plan), f"_known_{self.name}"
        given = held.get(self.name)
        if key not in held or held[key][0] is not given:
            held[key] = given, self.default(plan) if given is None else given() if callable(given) else given
        return held[key][1]


def install(Plan):
    init, old = (
        Plan.__init__,
        {
            "notes": lambda plan: (),
            "sensor_names": lambda plan: ("sensor",),
        },
    )

    def either(self, *args, **keys):
        if args:
            vars(self).update(zip(OLD, args), **keys)
        else:
            extra = {key: keys.pop(key) for key in LAZY[:-1] if key in keys}
            init(self, **keys)
            vars(self).update(extra)

    Plan.__init__, Plan.scenario, Plan._old_fields = either, None, LAZY
    for name in LAZY[:-1]:
        new = getattr(vars(Plan)[name], "fget", None) or vars(Plan)[name].func
        default = lambda plan, new=new, name=name: (
            old.get(name, new)(plan) if plan.scenario is None else new(plan)
        )
        setattr(Plan, name, _Lazy(name, default))
    Plan.codecs = _Lazy("codecs", lambda plan: ("raw",) * len(plan.bits))
    Plan.outlooks = property(lambda plan: plan.results)
    state = Plan.__getstate__
    Plan.__getstate__ = lambda plan: (
        state(plan) | {key: getattr(plan, key) for key in LAZY if key in vars(plan)}
    )
