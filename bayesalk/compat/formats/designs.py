"""A design as release 0.1 wrote it."""

from typing import Any, ClassVar

from pydantic import model_serializer

from bayesalk._utils.settings import Settings


class Extended(Settings):
    """Settings with keys that were added after release 0.1.

    A dump leaves those out while they are unused, so that a kept series still knows its design.
    """

    ADDED: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value or key not in self.ADDED}
