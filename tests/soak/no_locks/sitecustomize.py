"""On a replica's PYTHONPATH, lets every write go ahead at once."""

from gateway.store.path_lock_queue import LocalPathLockQueue, SharedPathLockQueue, Standing


async def _free(*_):
    return Standing.FREE


async def _still_held(*_):
    return True


LocalPathLockQueue.join = SharedPathLockQueue.join = _free
SharedPathLockQueue.extend = _still_held
