"""Read `format` and `excel` of a query."""

from typing import Annotated, Literal, TypeAlias

from fastapi import Depends, Query

from pacerank.errors import InputError

Format: TypeAlias = Annotated[Literal["json", "csv"], Query(alias="format")]


async def _excel(form: Format = "json", excel: bool = False) -> bool:
    if excel and form != "csv":
        raise InputError.at("excel", "is a kind of CSV; give format=csv too", "contradiction")
    return excel


ForExcel = Annotated[bool, Depends(_excel)]
