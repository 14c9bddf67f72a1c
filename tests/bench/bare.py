"""The least that Litestar can do: `python -m tests.bench.bare PORT REDIS_URL FILE_URL`."""

import sys

import uvicorn
from aiohttp import ClientSession
from litestar import Litestar, get
from litestar.response import Stream
from redis.asyncio import Redis

port, redis, file_url = int(sys.argv[1]), Redis.from_url(sys.argv[2]), sys.argv[3]
page = session = None


async def start():
    global page, session
    page, session = await redis.get("page"), ClientSession()


@get("/memory", media_type="application/json")
async def from_memory() -> bytes:
    return page


@get("/redis", media_type="application/json")
async def from_redis() -> bytes:
    return await redis.get("page")


@get("/file")
async def from_origin() -> Stream:
    reply = await session.get(file_url)
    length = {"Content-Length": reply.headers["Content-Length"]}
    return Stream(reply.content.iter_any(), headers=length)


app = Litestar([from_memory, from_redis, from_origin], on_startup=[start], logging_config=None)
uvicorn.run(app, port=port, loop="uvloop", http="httptools", log_level="error", access_log=False)
