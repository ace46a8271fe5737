from collections.abc import Callable

class Gcm:
    def __init__(
        self,
        encrypt: Callable[[bytes, bytes, None], bytes],
        encrypt_blocks: Callable[[bytes], bytes] | None,
    ) -> None: ...
