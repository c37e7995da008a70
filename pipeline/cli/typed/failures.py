"""The failures that are no fault of ours, as a message and an exit status."""

import re
from collections.abc import Callable

from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from ...errors import InputError, suggest
from ...resources import package_folder
from .. import terminal
from ..job import Incomplete
from ..overrides import SCENARIO_CHANGES
from .unused import not_a_setting

_BAD_PATHS = (FileExistsError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


def status_of(action: Callable[[], None]) -> int:
    """Run `action`: 0 if it ends, 2 for bad input, and 1 for work that could not be finished."""
    try:
        action()
    except InputError as error:
        terminal.fail(str(error))
        return 2
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        terminal.fail(_explain(error))
        return 2
    except Incomplete as error:
        terminal.fail(str(error))
        return 1
    except BrokenPipeError:
        raise
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        terminal.fail(f"{place}{error.strerror or error}. Files written so far are intact.")
        return 2 if isinstance(error, _BAD_PATHS) else 1
    return 0


def _explain(error: Exception) -> str:
    """Hydra's message without its search paths and links, and with the nearest right name."""
    text = str(error)
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).partition("/")
        shipped = sorted(file.stem for file in (package_folder("conf") / group).glob("*.yaml"))
        return f"{group}={name} is unknown; {suggest(name, error.options or shipped)}"
    if ambiguous := re.match(r"Ambiguous value for argument '\+*(.+?)=(.*)'", text):
        key = ambiguous[1].replace(SCENARIO_CHANGES, "scenario")
        return f"for a list, write {key}=[{ambiguous[2]}]; for a run with each value, add --multirun"
    if unknown := re.match(r"Could not override '(.+?)'", text):
        return not_a_setting(unknown[1])
    lines = [*text.splitlines(), *str(error.__cause__ or "").splitlines()[:1]]
    said = " ".join(line.strip() for line in lines if not re.match(r"\s*(See http|\w+_type=)", line))
    return said.partition("Config search path")[0].strip()
