"""What the fork server loads once."""

import uwbtrack.api.server  # noqa: F401
from uwbtrack.tracking.tracker import warm_kernel

warm_kernel()
