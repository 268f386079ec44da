"""What the fork server loads once."""

import uwbtrack.api.server  # noqa: F401
from uwbtrack.api.app import prepared_routes
from uwbtrack.pipeline.writer import warm_kernels
from uwbtrack.runtime.service import warm_api_kernels

warm_kernels()
warm_api_kernels()
prepared_routes()
