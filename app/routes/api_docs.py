"""`/openapi.json`, and `/docs`: Swagger UI from an installed package, so it needs no internet."""

from importlib.resources import files
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import JSONResponse

router = APIRouter(include_in_schema=False)


@router.api_route("/openapi.json", methods=["GET", "HEAD"])
def openapi_document(request: Request) -> Response:
    """The OpenAPI document. This route runs on a thread, where FastAPI's would block the event loop."""
    document = request.app.openapi()
    if root_path := request.scope.get("root_path", "").rstrip("/"):
        document = document | {"servers": [{"url": root_path}, *document["servers"]]}
    return JSONResponse(document)


@router.get("/docs")
async def api_docs() -> Response:
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="pacerank",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/docs/{name}")
def api_docs_asset(name: Literal["swagger-ui-bundle.js", "swagger-ui.css"]) -> Response:
    content = (files("fastapi_swagger") / "resources" / name).read_bytes()
    return Response(content, media_type="text/css" if name.endswith("css") else "text/javascript")
