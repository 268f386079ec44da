"""What the fork server loads once."""

import uwbtrack.api.server  # noqa: F401
from uwbtrack.pipeline.local import warm_kernel

warm_kernel()
