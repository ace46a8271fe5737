"""How a worker runs under uvicorn."""
