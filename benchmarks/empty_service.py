"""A FastAPI route that does nothing: the floor for any request's latency."""

import argparse

import uvicorn
from fastapi import FastAPI


async def nothing() -> dict[str, str]:
    return {}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True)
    app = FastAPI()
    app.get("/ready")(nothing)
    app.post("/v1/stationary")(nothing)
    uvicorn.run(app, host="127.0.0.1", port=parser.parse_args().port, log_level="warning")
