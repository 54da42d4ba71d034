"""The command that reads a real device."""

import contextlib
import sys
import time
from typing import Annotated

import typer

from cellwright.cli.common import Json, parse_parameters, print_json
from tasks.core.errors import DeviceFault, InputError


def probe(
    driver: Annotated[str, typer.Argument(metavar="DRIVER", help="Such as robotiq-ft300.")],
    address: Annotated[str, typer.Argument(metavar="ADDRESS", help="A serial port, a pyserial URL, or HOST[:PORT].")],
    samples: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many to read.")] = 10,
    options: Annotated[
        list[str] | None, typer.Option("--set", metavar="OPTION=VALUE", help="Such as baud=9600.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Read a device, untared and in SI units, moving nothing."""
    import json

    from drivers.driver import LOST_AFTER_S
    from drivers.rig import make_driver
    from tasks.loading.devices import Device
    from tasks.loading.documents import Document

    def plain(text: str) -> object:
        with contextlib.suppress(ValueError):
            return json.loads(text)
        return text

    if driver.lower() == "sim":
        raise InputError("'sim' is no device; name the driver of a real one")
    written = {
        "driver": driver,
        "address": address,
        "options": {k: plain(v) for k, v in parse_parameters(options).items()},
    }
    try:
        device = Document("", written).validate(Device)
    except InputError as error:
        raise InputError(*(problem.message for problem in error.problems)) from None
    rows: list[list[float]] = []
    with contextlib.closing(make_driver(device, None, time.monotonic)) as link:
        link.connect()
        if link.protective_stop:
            print("note: the arm is in a protective stop", file=sys.stderr)
        seen = 0
        while len(rows) < samples:
            if link.readings > seen:
                seen = link.readings
                rows.append(link.sample())
                if max(rows[-1]) >= 1e5:
                    raise DeviceFault(f"the sensor on {address} is saturated; take the load off it")
                if not as_json:
                    print(*(f"{value:z10.6g}" for value in rows[-1]), flush=True)
                continue
            if time.monotonic() - link.heard_s > LOST_AFTER_S:
                raise DeviceFault(f"{address} went silent after {len(rows)} samples; check its cable and power")
            time.sleep(0.0005)
            link.poll()
    if as_json:
        print_json({"samples": rows})
