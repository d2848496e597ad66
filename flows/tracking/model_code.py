"""The code that MLflow copies into each registered model, and runs to load it."""

from typing import Any

import mlflow.models
import pandas as pd
from mlflow.pyfunc.model import PythonModel

from paxcast.flows.tracking.serving import predictor


class PaxcastModel(PythonModel):
    def load_context(self, context: Any) -> None:
        self._predict = predictor(context.artifacts["model"], **context.model_config)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        return self._predict(model_input)


mlflow.models.set_model(PaxcastModel())
