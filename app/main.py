"""The application for `uvicorn app.main:app`. Its settings are `PACERANK_*` variables."""

from app.service import Service

app = Service()
