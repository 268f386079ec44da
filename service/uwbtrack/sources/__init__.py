"""Hardware that does not speak our HTTP. Each source decodes, and hands its readings to the same intake."""
