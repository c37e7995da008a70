# SHIM
# ruff: noqa
from ..files import clean_name as clean_name, lines_named as lines_named, quoted as quoted, some as some
