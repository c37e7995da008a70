"""Every public function, class and method has a numpydoc docstring that matches its signature."""

import inspect
import re
from functools import cached_property

import curveplan
import pytest

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (curveplan, curveplan.data, curveplan.models)
    for name in package.__all__
    if callable(getattr(package, name))
}


def is_ours(value):
    return value.__module__.startswith("curveplan")


def sections(docstring):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """The names that a section lists, as in `low, high : float`."""
    lines = re.findall(r"^([\w*\\][\w*\\, ]*?)(?: ?:.*)?$", section, re.MULTILINE)
    return {name.strip("*\\ ") for line in lines for name in line.split(",")}


def faults(value, *, needs_example):
    docstring = inspect.cleandoc(value.__doc__ or "")
    if not docstring:
        return ["no docstring"]
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    is_dict = inspect.isclass(value) and value.__init__ is dict.__init__  # which has no signature
    found, signature = sections(docstring), inspect.signature((lambda **_: None) if is_dict else value)
    parameters = {name for name in signature.parameters if name not in ("self", "cls") and name[0] != "_"}
    if getattr(value, "_is_protocol", False):
        parameters = set()
    listed = entries(found.get("Parameters", "") + found.get("Other Parameters", ""))
    attributes = entries(found.get("Attributes", ""))  # a result's fields may be documented as these
    problems = [f"{name} is not documented" for name in sorted(parameters - listed - attributes)]
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        problems += [f"{name} is not a parameter" for name in sorted(listed - parameters)]
    returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if returns and (parameters or needs_example) and not {"Returns", "Yields"} & found.keys():
        problems.append("no Returns section")
    if needs_example and ">>>" not in found.get("Examples", ""):
        problems.append("no Examples section")
    return problems


def member_faults(cls):
    """The faults of the public methods and properties that the class has from this package."""
    members = {
        name: value for base in cls.__mro__[::-1] if is_ours(base) for name, value in vars(base).items()
    }
    foreign = [base for base in cls.__mro__ if not is_ours(base)]
    for name, value in members.items():
        function = getattr(value, "__func__", value)
        overrides = any(hasattr(base, name) for base in foreign)  # such as a network's forward
        if name.startswith("_") or (overrides and not function.__doc__):
            continue
        if isinstance(value, property | cached_property) and not value.__doc__:
            yield f"{name}: no docstring"
        elif inspect.isfunction(function) and is_ours(function):
            yield from (f"{name}: {fault}" for fault in faults(function, needs_example=False))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    value = PUBLIC[name]
    problems = faults(value, needs_example=True) + list(
        member_faults(value) if inspect.isclass(value) else ()
    )
    assert not problems, "; ".join(problems)


def test_the_check_finds_a_docstring_that_has_drifted():
    def rate(bits, seconds) -> float:
        """Divide.

        Parameters
        ----------
        bits, time : float
            What is sent, and for how long.
        """

    assert faults(rate, needs_example=True) == [
        "seconds is not documented",
        "time is not a parameter",
        "no Returns section",
        "no Examples section",
    ]
