"""Damage that the job found in the store and worked around."""

import logging

_SHOWN_FOR = 600.0  # seconds; long enough for an alert to fire
logger = logging.getLogger("pacerank.job")


class Notices:
    """Recent notices of damage.

    Damage is mended within one run. Its notice stays for a while, so that someone learns of it.
    """

    def __init__(self) -> None:
        self._noted_at: dict[tuple[str, str], float] = {}  # by part and text

    def note(self, part: str, text: str, now: float) -> None:
        if (part, text) not in self._noted_at:
            logger.warning("%s", text)
        self._noted_at[part, text] = now

    def current(self, now: float) -> dict[str, str]:
        """The notices that are still to be shown, joined into one text for each part."""
        self._noted_at = {
            notice: time for notice, time in self._noted_at.items() if abs(now - time) < _SHOWN_FOR
        }
        texts: dict[str, list[str]] = {}
        for part, text in self._noted_at:
            texts.setdefault(part, []).append(text)
        return {part: "; ".join(of_part) for part, of_part in texts.items()}
