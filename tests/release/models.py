"""Writes this version's registered models, with inputs and outputs: `python tests/release/models.py`.

Run it last thing before a release, and never change the samples of earlier releases.
"""

import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import mlflow

import paxcast
from paxcast.data.simulator import simulated_fleet

HORIZON = 7


def write(target, scratch):
    frame = simulated_fleet(series=3, days=200, seed=0)
    ahead = frame["ds"] > frame["ds"].drop_duplicates().iloc[-HORIZON - 1]
    workspace = paxcast.Workspace.create(
        scratch / "home", horizon=HORIZON, country="US", calibration={"window": 28}
    )
    workspace.ingest(frame[~ahead])
    workspace.run()
    mlflow.set_tracking_uri(workspace.tracking_uri)
    inputs = {
        "forecaster": frame[~ahead],
        "error-predictor": frame.assign(y=frame["y"].mask(ahead), mine=frame["y"].shift(7).where(ahead)),
    }
    folder = scratch / "sample"
    for role, given in inputs.items():
        uri = f"models:/paxcast-demand-{role}@champion"
        mlflow.artifacts.download_artifacts(uri, dst_path=str(folder / role))
        given.to_parquet(folder / f"{role}-input.parquet")
        mlflow.pyfunc.load_model(uri).predict(given).to_parquet(folder / f"{role}-output.parquet")
    with zipfile.ZipFile(target, "w", zipfile.ZIP_LZMA) as sample:
        for file in sorted(filter(Path.is_file, folder.rglob("*"))):
            content = file.read_bytes()
            # MLflow notes where the files came from, and does not look there again.
            for place in (scratch, Path(__file__).resolve().parents[2]):
                content = content.replace(bytes(place), b"")
            sample.writestr(str(file.relative_to(folder)), content)


if __name__ == "__main__":
    target = Path(__file__).with_name(f"models-{version('paxcast')}.zip")
    if target.exists():
        raise SystemExit(f"{target.name} exists. Raise the version, or delete it if it was never released.")
    with tempfile.TemporaryDirectory() as scratch:
        write(target, Path(scratch).resolve())
