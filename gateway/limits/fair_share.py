"""Divides something scarce so that no holder can starve the others.

Half is set aside in equal parts, one for each holder. The other half is lent to whoever asks first.
"""


class FairPool:
    def __init__(self, size: int, holders: int) -> None:
        self.size = size
        self.used = 0
        self.lent = 0
        self.divide(holders)

    def divide(self, holders: int) -> None:
        self.set_aside = self.size // (2 * holders)
        self.lendable = self.size - holders * self.set_aside


class FairShare:
    __slots__ = ("_borrowed", "_pool", "used")

    def __init__(self, pool: FairPool) -> None:
        self.used = 0
        self._borrowed = 0
        self._pool = pool

    def take(self, amount: int, *, indivisible: bool = False) -> bool:
        """One indivisible holding may reach into the others' parts, unless they are borrowing."""
        pool = self._pool
        if pool.used + amount > pool.size:
            return False
        borrowed, by_others = self.used + amount - pool.set_aside, pool.lent - self._borrowed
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
        if self._borrowed or self.used > pool.set_aside:
            borrowed = max(self.used - pool.set_aside, 0)
            pool.lent += borrowed - self._borrowed
            self._borrowed = borrowed
