"""`python -m ergatic.api.generate > openapi/openapi.json` brings the committed specification up to date."""

import json
import sys

from ergatic.api.app import create_routes
from ergatic.api.service import Service
from ergatic.settings import Settings


def specification_text() -> str:
    document = create_routes(Service(Settings(root_path=""))).openapi()
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(specification_text().encode())
