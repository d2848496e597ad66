"""The code that MLflow copies into each registered model, and runs to load it."""

import sys
from importlib.util import find_spec
from typing import Any

import mlflow.models
import pandas as pd
from mlflow.pyfunc.model import PythonModel


class PaxcastModel(PythonModel):
    def load_context(self, context: Any) -> None:
        # An installed paxcast reads every earlier model. Without one, the copy saved with the model is used.
        if find_spec("paxcast") is None:
            sys.path.append(context.artifacts["code"])
        from paxcast.flows.tracking.serving import predictor

        self._predict = predictor(context.artifacts["model"], **context.model_config)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        return self._predict(model_input)


mlflow.models.set_model(PaxcastModel())
