"""The commands that join `uwbtrack` through its entry-point group."""
