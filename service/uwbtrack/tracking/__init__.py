"""Room models, motion modes and the life of a track. There is no network or database here, and time is passed in."""
