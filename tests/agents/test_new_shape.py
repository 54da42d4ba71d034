"""A shape that only the file model knows of is planned round, simulated, judged and drawn like any other."""

import numpy as np
import pytest

from orchestrator.runtime.layout import layout_of
from tasks.core.shapes import ConvexMesh
from tasks.loading.shape_specs import UprightShapeSpec
from tests.support import STARTER_CELL, Bench, edited

MARKER_M = 0.0301  # A box of this width stands for the new key in the cell file.


@pytest.fixture
def hexagonal_prisms(monkeypatch):
    usual = UprightShapeSpec.centred_shape.fget

    def centred_shape(spec):
        if not (spec.box and spec.box[0] == pytest.approx(MARKER_M)):
            return usual(spec)
        angles_rad = np.arange(6) * np.pi / 3
        ring_m = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)]) * MARKER_M / 2
        return ConvexMesh(np.array([(*xy_m, z_m) for xy_m in ring_m for z_m in (-spec.box[2] / 2, spec.box[2] / 2)]))

    monkeypatch.setattr(UprightShapeSpec, "centred_shape", property(centred_shape))


def test_a_hexagonal_prism_is_picked_and_placed(tmp_path, hexagonal_prisms):
    changes = {
        "parts.PEG.cylinder": None,
        "parts.PEG.box": ["30.1 mm", "30.1 mm", "45 mm"],
        "fixtures.pad": {"position": ["350 mm", "0 mm", "50 mm"], "box": ["60 mm", "60 mm", "50 mm"]},
        "simulation": None,
    }
    bench = Bench(edited(STARTER_CELL, tmp_path, changes))
    assert len(layout_of(bench.cell).parts["PEG"].vertices_m) == 12
    assert bench.do("place: {part: PEG, to: pad}").outcome == "done"
    assert (bench.world.truth().parts["PEG"].at, bench.disagreements()) == ("pad", [])
