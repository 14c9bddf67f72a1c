"""Yii's paging, which corrects invalid page parameters and never refuses them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from gateway.sandbox.base.replies import Reply, json_reply
from gateway.sandbox.fourhse.switches import FourHseSwitches

Item = TypeVar("Item")

DEFAULT_PER_PAGE = 100


def page_reply(
    items: Sequence[Item],
    render: Callable[[Item], object],
    asked: Mapping[str, Any],
    switches: FourHseSwitches,
) -> Reply:
    per_page = min(_positive(asked.get("per-page"), DEFAULT_PER_PAGE), switches.max_per_page)
    pages = math.ceil(len(items) / per_page)
    page = _positive(asked.get("page"), 1)
    if switches.repeat_last_page:
        page = min(page, max(pages, 1))
    reply = json_reply([render(item) for item in items[(page - 1) * per_page : page * per_page]])
    if switches.pagination_headers:
        reply.headers |= {
            "X-Pagination-Current-Page": str(page),
            "X-Pagination-Page-Count": str(pages),
            "X-Pagination-Per-Page": str(per_page),
            "X-Pagination-Total-Count": str(len(items)),
        }
    return reply


def _positive(value: object, default: int) -> int:
    return max(int(str(value)), 1) if str(value).isdecimal() else default
