"""Serve the console's page, script and style. These read files, so FastAPI runs them on threads."""

from importlib.resources import files

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from app.errors import HttpError

router = APIRouter()
_CONSOLE_POLICY = "default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"


@router.get("/console", tags=["health"], response_class=HTMLResponse)
def console() -> Response:
    """A page to watch, quote, book and edit promises from. It asks for an admin's or a viewer's token."""
    return _asset("index.html", "text/html")


@router.get("/console.js", include_in_schema=False)
def console_script() -> Response:
    return _asset("console.js", "text/javascript")


@router.get("/console/{name}.js", include_in_schema=False)
def console_module(name: str) -> Response:
    if f"{name}.js" not in (file.name for file in (files("app") / "console").iterdir()):
        raise HttpError(404, "the console has no such script")
    return _asset(f"{name}.js", "text/javascript")


@router.get("/console.css", include_in_schema=False)
def console_style() -> Response:
    return _asset("console.css", "text/css")


def _asset(name: str, media_type: str) -> Response:
    headers = {
        "content-security-policy": _CONSOLE_POLICY,
        "x-content-type-options": "nosniff",
        "cache-control": "no-cache",
    }
    return Response((files("app") / "console" / name).read_bytes(), 200, headers, media_type)
