"""`pacerank positions`: estimate slot weights from a click log."""

import argparse

from pacerank.errors import InputError, quoted
from pacerank.files.clicks import read_clicks
from pacerank.offline.positions import Estimate, Positions, estimate_positions
from pacerank_cli.inputs import reading_of
from pacerank_cli.output import note, print_json, print_table, printable


def run(arguments: argparse.Namespace) -> None:
    with reading_of(arguments) as reading:
        log = read_clicks(arguments.file, reading)
    if log.counted_from_zero:
        note("The log has a slot 0, so its slots are taken to count from 0.")
    try:
        result = estimate_positions(log)
    except InputError as error:
        raise InputError(f"{arguments.file}: {error}") from None
    if arguments.json:
        print_json(result)
        return
    for surface, positions in [(result.surface, result), *result.surfaces.items()]:
        if surface:
            print(printable(f"On the surface {quoted(surface)}:"))
        _print(positions)
    for surface, why in result.unknown.items():
        where = f"the surface {quoted(surface)}" if surface else "the plan's own page"
        print(printable(f"No weights for {where}: {why}."))


def _print(result: Positions) -> None:
    """Print one surface's weights. RefCTR is a slot's click rate over the first slot's."""
    print_table(
        (
            "slot",
            "shown",
            "clicks",
            "RefCTR (95% interval)",
            "corrected" if result.corrected else "",
        ),
        (
            (row.slot, row.impressions, row.clicks, _interval(row.raw), _interval(row.corrected))
            for row in result.slots
        ),
    )
    never_shuffled = [str(slot.slot) for slot in result.slots if not slot.shuffled]
    if not never_shuffled:
        print("These figures are from shuffled pages alone.")
    elif len(never_shuffled) < len(result.slots):
        print(
            f"These figures are from shuffled pages, but for the slots that were never shuffled: "
            f"{', '.join(never_shuffled)}. Those are credited with what was put there."
        )
    print(result.warning or f"positions: {[round(weight, 3) for weight in result.positions]}")


def _interval(estimate: Estimate | None) -> str:
    return f"{estimate.weight:.3f} ({estimate.low:.3f} to {estimate.high:.3f})" if estimate else ""
