"""The code that MLflow copies into each registered model, and runs to load it."""

import sys
from importlib.util import find_spec
from typing import Any

import mlflow.models
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import BAD_REQUEST
from mlflow.pyfunc.model import PythonModel


class PaxcastModel(PythonModel):
    def load_context(self, context: Any) -> None:
        # An installed paxcast reads every earlier model. Without one, the copy saved with the model is used.
        if find_spec("paxcast") is None:
            sys.path.append(context.artifacts["code"])
        from paxcast.flows.tracking.serving import predictor

        self._predict = predictor(context.artifacts["model"], **context.model_config)

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        from paxcast.data.errors import PaxcastError

        class Refused(MlflowException, PaxcastError):
            """MLflow's server passes on the message of its own exceptions only."""

        try:
            table = self._predict(pd.DataFrame(model_input))
        except PaxcastError as error:
            raise Refused(str(error), BAD_REQUEST) from None
        # MLflow would write a column that has no numbers as NaN, which is not JSON.
        return table.drop(
            columns=[name for name in table.select_dtypes("number") if table[name].isna().all()]
        )


mlflow.models.set_model(PaxcastModel())
