"""The default scikit-learn models: a forest and a linear model, each after a step that computes features."""

from typing import Any

import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler


def random_forest(
    features: Any = None, *, regression: bool = False, trees: int = 100, randomized: bool = True
) -> Pipeline:
    """Create a forest of decision trees.

    Parameters
    ----------
    features : object, optional
        Anything whose ``transform(samples)`` gives rows of numbers, such as `curveplan.data.SpectralBands`.
        By default arrays are flattened, and a table's text is one-hot encoded.
    regression : bool
        Whether the targets are quantities.
    trees : int
        The number of trees.
    randomized : bool
        Whether to grow extremely randomized trees (Geurts, Ernst and Wehenkel 2006), which suit many smooth
        features, or else a random forest (Breiman 2001), which finds the sharp thresholds of a table.

    Returns
    -------
    sklearn.pipeline.Pipeline
        The unfitted model. It accepts missing values.

    Examples
    --------
    >>> windows = np.arange(24.0).reshape(2, 4, 3)
    >>> random_forest().fit(windows, [3, 8]).predict(windows).tolist()
    [3, 8]
    """
    if regression:
        forest = (ExtraTreesRegressor if randomized else RandomForestRegressor)(trees, max_features=0.5)
    else:
        forest = (ExtraTreesClassifier if randomized else RandomForestClassifier)(trees)
    return make_pipeline(*_feature_steps(features), forest)


def linear_model(features: Any = None, *, regression: bool = False) -> Pipeline:
    """Create a logistic regression, or a ridge regression, on standardized features.

    Parameters
    ----------
    features : object, optional
        Anything whose ``transform(samples)`` gives rows of numbers, such as `curveplan.data.LogMel`.
        By default arrays are flattened, and a table's text is one-hot encoded.
    regression : bool
        Whether the targets are quantities.

    Returns
    -------
    sklearn.pipeline.Pipeline
        The unfitted model. It accepts missing values.

    Examples
    --------
    >>> linear_model().fit(np.array([[0.0], [16.0]]), [3, 8]).predict(np.array([[15.0]])).tolist()
    [8]
    """
    linear = RidgeCV(np.logspace(-2, 4, 7)) if regression else LogisticRegression(max_iter=1000)
    return make_pipeline(*_feature_steps(features), StandardScaler(), linear)


def _feature_steps(features: Any) -> list[Any]:
    imputer = SimpleImputer(keep_empty_features=True)
    if features is not None:
        return [FunctionTransformer(features.transform), imputer]
    one_hot = OneHotEncoder(handle_unknown="ignore", max_categories=50, sparse_output=False)
    columns = make_column_transformer((one_hot, _text_columns), remainder="passthrough")
    return [FunctionTransformer(_as_rows), columns, imputer]


def _as_rows(samples: Any) -> Any:
    if hasattr(samples, "select_dtypes"):
        return samples.select_dtypes(exclude=["datetime", "datetimetz", "timedelta"]).rename(columns=str)
    return np.reshape(samples, (len(samples), -1))


def _text_columns(rows: Any) -> list[int]:
    return [at for at, dtype in enumerate(getattr(rows, "dtypes", ())) if dtype.kind not in "biuf"]


random_forest.version = linear_model.version = 1  # type: ignore[attr-defined]
