"""The flags and variables of `pacerank serve` that are not the workers' or the job's."""

from dataclasses import dataclass

from pacerank.runtime.settings import Settings, option, whole

TOKEN_FILE = "admin-token"


@dataclass(frozen=True)
class ServeSettings(Settings):
    host: str = option("127.0.0.1", str, "the address to listen on")
    port: int = option(8000, whole(0, 65535), "the port to listen on; 0 for any that is free")
    workers: int = option(1, whole(1, 512), "serving processes")
    data_dir: str = option(
        ".pacerank", str, "where the embedded store and the admin token are kept"
    )
