# SHIM
# ruff: noqa

