"""Remembers whether a vendor's downloads have validators. A hint only ever saves vendor calls."""


class DownloadHints:
    def __init__(self) -> None:
        self._sends_validators: bool | None = None

    @property
    def may_send_validators(self) -> bool:
        return self._sends_validators is not False

    def note(self, *, had_validators: bool) -> None:
        self._sends_validators = self._sends_validators or had_validators
