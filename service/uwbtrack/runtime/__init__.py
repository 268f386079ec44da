"""A service's settings, and the one place where its parts are put together."""
