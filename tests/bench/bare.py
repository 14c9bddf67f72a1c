"""The least that Litestar can do for a list: `python -m tests.bench.bare PORT REDIS_URL FILE`."""

import sys
from pathlib import Path

import uvicorn
from litestar import Litestar, get
from redis.asyncio import Redis

port, redis, page = int(sys.argv[1]), Redis.from_url(sys.argv[2]), Path(sys.argv[3]).read_bytes()


@get("/memory", media_type="application/json")
async def from_memory() -> bytes:
    return page


@get("/redis", media_type="application/json")
async def from_redis() -> bytes:
    return await redis.get("page")


app = Litestar([from_memory, from_redis], logging_config=None)
uvicorn.run(app, port=port, loop="uvloop", http="httptools", log_level="error", access_log=False)
