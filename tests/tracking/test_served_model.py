"""bcibench and MLflow load the same model of a run, and it takes either type of float."""

import json

import numpy as np
import pytest

import bcibench


@pytest.mark.slow
def test_the_model_is_fold_0_even_without_its_run_and_takes_float32(store):
    from mlflow import pyfunc
    from mlflow.exceptions import MlflowException
    from mlflow.utils.proto_json_utils import parse_tf_serving_input

    x = np.random.default_rng(0).normal(size=(60, 2, 10)) * 1e-5
    data = bcibench.from_arrays(x, np.arange(60) % 2, 10, subjects=np.arange(60) // 20)
    result = bcibench.run(data, "lda", preprocessing="zscore", protocol="loso")
    run_id = result.summary["run_id"]
    first, second = (bcibench.load(result.out, fold=fold).predict_proba(x) for fold in (0, 1))
    assert first != pytest.approx(second, abs=1e-3)
    store.client.delete_run(store.children(store.run(run_id))[0].info.run_id)

    address = f"runs:/{run_id}/model"
    served = pyfunc.load_model(address)
    posted = parse_tf_serving_input(
        json.loads(json.dumps({"inputs": x.tolist()})), served.metadata.get_input_schema()
    )
    for trials in (x, x.astype("float32"), posted):
        assert served.predict(trials) == pytest.approx(first, abs=1e-5)
    for reference in (address, run_id):
        assert bcibench.load(reference).predict_proba(x) == pytest.approx(first)
    assert bcibench.load(run_id, fold=1).predict_proba(x) == pytest.approx(second)
    for wrong in (x[:, :1], x[:, :, :5], np.tile(x, 2), x[0, 0]):
        with pytest.raises(MlflowException):
            served.predict(wrong)
