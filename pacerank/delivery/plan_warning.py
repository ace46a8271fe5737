"""A warning in the reply to an edit of the plan, and whom it is about."""

from collections.abc import Set

from msgspec import Struct


class PlanWarning(Struct, frozen=True):
    """A warning, and the `commitments` that it is about. With none, it is about the whole edit.

    A warning of what the edit does to another commitment either names the edited one too, or names
    none.
    """

    text: str
    commitments: tuple[str, ...] = ()

    def is_about_others(self, edited: Set[str]) -> bool:
        """
        >>> PlanWarning("It matches nothing.", ("spring",)).is_about_others({"autumn"})
        True
        """
        return bool(self.commitments) and edited.isdisjoint(self.commitments)
