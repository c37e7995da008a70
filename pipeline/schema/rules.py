# SHIM
# ruff: noqa
from . import Choice as Choice, Count as Count, Number as Number, Rule as Rule, Switch as Switch, Text as Text
