"""The defaults of settings that more than one package needs."""

HOST = "127.0.0.1"
PORT = 8000
URL = f"http://{HOST}:{PORT}"
NAMESPACE = "pacerank"  # the prefix of the keys in Redis
SAMPLE_SIZE = 4_000  # sessions
STORE_TIMEOUT = 2.0  # seconds
LEARNED_ITEMS = 200_000  # the most items that learning keeps
