"""Changes to configs/insertion, for the tests and the benchmark. No gains are given in any."""

import math

from tasks.core.bundled import CONFIGS

INSERTION = CONFIGS / "insertion"
CONVEYOR = CONFIGS / "conveyor"


def steel_peg(diameter_mm):
    return {
        "parts.PEG.cylinder.diameter": f"{diameter_mm} mm",
        "parts.PEG.mass": f"{7.85e-6 * math.pi * diameter_mm**2 / 4 * 45:.3f} kg",
        "fixtures.block.holes.HOLE.diameter": f"{diameter_mm + 0.033} mm",
    }


VARIANTS = {
    "12 mm": steel_peg(12),
    "50 mm": steel_peg(50),
    "horizontal": {
        "fixtures.block.position": ["620 mm", "133 mm", "250 mm"],
        "fixtures.block.rpy": ["0 deg", "-90 deg", "0 deg"],
    },
    "sensor under the fixture": {"robots.arm.sensor.under": "block"},
}
