"""A mapping with known keys, as a pydantic model whose faults read as ours do."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..errors import InputError, listing, nearest, suggest
from .faults import Fault, Wording, path, shown, wrong
from .rules import Rule

_SURELY_A_TYPO = 0.8  # how like a known key a word must be, to be refused where other words pass
# pydantic's names for the faults that it finds itself.
_WANTED = {"list_type": "a list", "tuple_type": "a list", "dict_type": "a mapping", "string_type": "text"}


class Section(BaseModel):
    """Annotate each field with a rule, another section, or a list, tuple, dict or optional of those.

    A key with no value counts as left out. A check across fields is pydantic's `model_validator`, and
    raises `Fault`.

    >>> from typing import Annotated
    >>> from curveplan.schema.rules import Count
    >>> class Ladder(Section):
    ...     sizes: tuple[Annotated[int, Count(least=2)], ...]
    ...     repeats: Annotated[int, Count(least=1)] = 1
    >>> Ladder.read({"sizes": [10, 1e3], "repeats": None})
    Ladder(sizes=(10, 1000), repeats=1)
    >>> Ladder.read({"sizes": [10, 1]}, "ladder")
    Traceback (most recent call last):
    curveplan.errors.InputError: ladder.sizes[1] must be a whole number from 2 up, not 1
    """

    model_config = ConfigDict(frozen=True, defer_build=True, protected_namespaces=())

    wording: ClassVar[Wording] = Wording()  # the outermost section's holds for all within it
    called: ClassVar[str] = "it"  # the whole, in a message
    others_pass: ClassVar[bool] = False  # unknown keys may be a user's notes, or a later release's

    @classmethod
    def read(cls, value: object, field: str = "", *, prefix: str = "") -> Self:
        """Raises `InputError`. `field` is the value's own path, and `prefix` starts the message."""
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            first = error.errors(include_url=False)[0]
        fault = first.get("ctx", {}).get("error")
        if not isinstance(fault, Fault):
            wanted = _WANTED.get(first["type"])
            fault = wrong(wanted, first["input"]) if wanted else Fault("is wrong", str(fault or first["msg"]))
        raise InputError(prefix + fault.message(path(field, first["loc"]), cls.wording, cls.called))

    @classmethod
    def hint(cls, key: str) -> str:
        """The remedy for an unknown key."""
        return suggest(key, cls.model_fields)

    @classmethod
    def given(cls, value: object) -> dict[str, Any]:
        """The keys that have a value, once it is sure that none is misspelt."""
        keys = _keys(cls)
        if not isinstance(value, Mapping):
            raise wrong(f"a mapping of {listing(keys)}", value)
        if not value.keys() <= keys.keys():
            cls._refuse_unknown(value, keys)
        return {key: held for key, held in value.items() if held is not None and key in keys}

    @classmethod
    def _refuse_unknown(cls, value: Mapping[Any, Any], keys: Collection[str]) -> None:
        absent = [key for key in keys if key not in value]
        for key in value:
            word = key if isinstance(key, str) else shown(key)
            if key not in keys and (not cls.others_pass or nearest(word, absent, _SURELY_A_TYPO)):
                raise Fault(remedy=cls.hint(word), kind="unknown_key", value=key)

    @model_validator(mode="before")
    @classmethod
    def _has_its_keys(cls, value: object) -> dict[str, Any]:
        given = cls.given(value)
        for key, remedy in _keys(cls).items():
            if remedy and key not in given:
                raise Fault(remedy=remedy, kind="missing", at=[key])
        return given


@cache
def _keys(section: type[Section]) -> dict[str, str | None]:
    """Each key, and the remedy for its absence if it is required."""
    return {
        field.alias or key: next(
            (rule.if_missing for rule in field.metadata if isinstance(rule, Rule)), "add it"
        )
        if field.is_required()
        else None
        for key, field in section.model_fields.items()
    }
