"""The administrator's client, for a control plane whose API server may be restarting."""

import http.client
import time
from typing import Any

from tests.cluster.client import ApiError, Client

_PATIENCE_SECONDS = 240.0


class PatientClient(Client):
    def request(self, method: str, path: str, body: Any = None, content_type: str = "application/json") -> Any:
        deadline, repeated = time.monotonic() + _PATIENCE_SECONDS, False
        while True:
            try:
                return super().request(method, path, body, content_type)
            except (ApiError, OSError, http.client.HTTPException) as error:
                starting = "not yet ready to handle request" in str(error)  # a 403, from admission
                status = error.status if isinstance(error, ApiError) and not starting else 503
                if status == 409 and method == "POST" and repeated:  # an earlier try did arrive
                    return self.get(f"{path}/{body['metadata']['name']}")
                if (status < 500 and status != 429) or time.monotonic() > deadline:
                    raise
            repeated = True
            time.sleep(0.2)
