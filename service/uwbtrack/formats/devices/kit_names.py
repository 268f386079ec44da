"""The kits whose serial output is read. This module is light, so that `--help` can list them."""

KITS = ("dwm1001", "dw1000", "makerfabs", "mauwb", "dwm3001", "nooploop")
