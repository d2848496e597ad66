"""The kernels are plain Python too, so that they can be stepped through with NUMBA_DISABLE_JIT=1."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np

from paxcast.flows.engine.night import run_night
from paxcast.models.totals.sample_paths import SamplePaths
from tests.fleets import fleet, with_bookings
from tests.flows.nights import settings

NIGHT = """
import pickle, sys
from paxcast.flows.engine.night import run_night
from paxcast.models.totals.sample_paths import SamplePaths

issued = run_night(None, *pickle.load(sys.stdin.buffer)).outcome.issued
pickle.dump((issued, next(SamplePaths(issued, 20).tables(issued.distribution.leads - 1))), sys.stdout.buffer)
"""


def test_a_night_is_the_same_uncompiled():
    panel = with_bookings(fleet(series=2, days=84, country="GB"))
    y = panel.y.copy()
    y[1, ::7], y[1, :30] = 0, np.nan
    pool = ["smooth_fast", "structural", "rf", "pickup", "booking_regression"]
    given = replace(panel, y=y), settings(kind="bookings", horizon=2, forecast={"pool": pool})
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output([sys.executable, "-c", NIGHT], input=pickle.dumps(given), env=variables)
    (plain, paths), compiled = pickle.loads(output), run_night(None, *given).outcome.issued
    np.testing.assert_allclose(plain.distribution.quantiles(), compiled.distribution.quantiles(), rtol=1e-4)
    np.testing.assert_allclose(
        paths["y"], next(SamplePaths(compiled, 20).tables(np.arange(2)))["y"], rtol=1e-4
    )
