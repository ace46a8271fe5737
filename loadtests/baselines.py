"""The routes that `/rank` is measured against: `python -m loadtests.baselines FD`.

They run under the same uvicorn settings, event loop and HTTP parser as the product.
"""

import gc
import json
import math
import os
import socket
import sys

import msgspec
from fastapi import FastAPI, Request, Response
from pydantic import BaseModel
from redis.asyncio import Redis

from app.server.process import serve
from loadtests.workloads import POSITIONS

PUBLISHER_FLOORS = {"A": "publisher-a", "B": "publisher-b"}


class Item(BaseModel):
    id: str | int
    signals: dict[str, float | list[float]] = {}
    attributes: dict[str, str | int | bool | list[str | int | bool | None] | None] = {}


class Session(BaseModel):
    session_id: str | int | None = None
    items: list[Item]


class Ranked(BaseModel):
    ranking: list[str | int]
    method: str
    prices_version: int


class Columns(msgspec.Struct):
    id: list[str | int]
    signals: dict[str, list[float]]
    attributes: dict[str, list[str | None]]


_COLUMNS = msgspec.json.Decoder(msgspec.defstruct("Body", [("columns", Columns)]))


def baselines(redis_url: str) -> FastAPI:
    app = FastAPI()
    redis = Redis.from_url(redis_url)
    heaviest_first = sorted(range(len(POSITIONS)), key=POSITIONS.__getitem__, reverse=True)

    @app.post("/nothing")
    async def nothing(request: Request) -> Response:
        await request.body()
        return Response(b"{}", media_type="application/json")

    @app.post("/decode")
    async def decode(request: Request) -> Response:
        """Read columns into typed lists, and rank nothing."""
        _COLUMNS.decode(await request.body())
        return Response(b"{}", media_type="application/json")

    @app.post("/textbook")
    async def textbook(session: Session) -> Ranked:
        """Parse with pydantic, read prices from Redis, sort, and append to a stream."""
        stored = json.loads(await redis.get("textbook:prices") or "")
        prices = stored["prices"]

        def score(item: Item) -> float:
            dwell, click, newsiness = (
                item.signals.get(s, 0.0) for s in ("dwell", "click", "newsiness")
            )
            if isinstance(dwell, list) or isinstance(click, list) or isinstance(newsiness, list):
                return math.nan
            floor = PUBLISHER_FLOORS.get(str(item.attributes.get("publisher")), "")
            return float(dwell + prices.get(floor, 0.0) * click + prices["fresh-page"] * newsiness)

        best = sorted(session.items, key=score, reverse=True)
        ranking = [
            item.id for _, item in sorted(zip(heaviest_first, best), key=lambda pair: pair[0])
        ]
        await redis.xadd("textbook:log", {"session": session.model_dump_json()}, maxlen=4_000)
        return Ranked(ranking=ranking, method="sort", prices_version=stored["version"])

    return app


if __name__ == "__main__":
    application = baselines(os.environ["PACERANK_REDIS_URL"])
    gc.freeze()  # as the product does
    serve(application, socket.socket(fileno=int(sys.argv[1])))
