from typing import Any

from spqp._verify.residuals import Residuals

class Status:
    reason: str
    point: Residuals
    certificate: Any
    is_saddle: bool
    fault: str | None
