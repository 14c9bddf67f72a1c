"""Divides a scarce resource so that no holder can starve the others.

Half of the pool is reserved in equal parts, one for each holder. The other half is lent to whoever
asks first.
"""


class FairPool:
    def __init__(self, size: int, holders: int) -> None:
        self.size = size
        self.used = 0
        self.lent = 0
        self.divide(holders)

    def divide(self, holders: int) -> None:
        self.reserved_each = self.size // (2 * holders)
        self.lendable = self.size - holders * self.reserved_each


class FairShare:
    def __init__(self, pool: FairPool) -> None:
        self.used = 0
        self._borrowed = 0
        self._pool = pool

    def take(self, amount: int, *, indivisible: bool = False) -> bool:
        """Take `amount` if the holder may have it, and return whether it may.

        An `indivisible` amount may also use the others' reserved parts, unless they are borrowing.
        """
        pool = self._pool
        if pool.used + amount > pool.size:
            return False
        borrowed = self.used + amount - pool.reserved_each
        by_others = pool.lent - self._borrowed
        if borrowed > 0 and borrowed + by_others > pool.lendable and (by_others or not indivisible):
            return False
        self._add(amount)
        return True

    def give_back(self, amount: int) -> None:
        self._add(-amount)

    def _add(self, amount: int) -> None:
        pool = self._pool
        self.used += amount
        pool.used += amount
        borrowed = max(self.used - pool.reserved_each, 0)
        pool.lent += borrowed - self._borrowed
        self._borrowed = borrowed
