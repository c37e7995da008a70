"""The figures. Each module loads matplotlib, so a command imports it once its input is checked."""
