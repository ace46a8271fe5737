"""`/docs`: Swagger UI from an installed package, so that it needs no internet."""

from importlib.resources import files
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.openapi.docs import get_swagger_ui_html

router = APIRouter(include_in_schema=False)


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
