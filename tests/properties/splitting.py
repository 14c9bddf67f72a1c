"""What the property tests share."""

import itertools

from hypothesis import settings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


async def pieces(data, cuts):
    inside = (cut for cut in cuts if cut < len(data))
    for start, end in itertools.pairwise(sorted({0, *inside, len(data)})):
        yield data[start:end]
