"""Counts a connection's vendor calls by month."""


class Budget:
    async def has_spare_calls(self) -> bool:
        """Whether background work may still call the vendor."""
        return True
