"""Real, fully labeled data that scikit-learn bundles, so that the demo and the explorer work offline.

Each model is trained here, on rows that are then left out of the table.
"""

import numpy as np
import pandas as pd

DEMO_SOURCE = (
    "Demo data: breast tumours from the Wisconsin diagnostic data (Wolberg, Street and Mangasarian), as "
    "bundled with scikit-learn. The predictions come from a logistic regression trained on other patients, "
    "and all but 100 of the diagnoses are hidden."
)


def tumours() -> pd.DataFrame:
    """509 breast tumours: `label` is 1 if malignant, `prediction` its probability, and `radius` a size.

    As in many clinical studies, the model learns from as many cases as controls, 30 of each, so it expects
    more malignant tumours than there are.
    """
    from sklearn.datasets import load_breast_cancer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    features, benign = load_breast_cancer(return_X_y=True, as_frame=True)
    malignant = 1.0 - benign
    seen = malignant.groupby(malignant).sample(30, random_state=0).index
    model = make_pipeline(StandardScaler(), LogisticRegression(C=0.05))
    model.fit(features.loc[seen], malignant[seen])
    predicted = model.predict_proba(features)[:, 1]
    return _unseen(seen, label=malignant, prediction=predicted, radius=features["mean radius"])


def diabetes() -> pd.DataFrame:
    """362 patients: `label` measures the disease a year on, with `prediction`, `age` and `bmi`.

    From Efron, Hastie, Johnstone and Tibshirani (2004). The model is a ridge regression on 80 others.
    """
    from sklearn.datasets import load_diabetes
    from sklearn.linear_model import RidgeCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    features, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    seen = progression.sample(80, random_state=0).index
    model = make_pipeline(StandardScaler(), RidgeCV()).fit(features.loc[seen], progression[seen])
    predicted = model.predict(features)
    return _unseen(seen, label=progression, prediction=predicted, age=features["age"], bmi=features["bmi"])


def demo() -> pd.DataFrame:
    """The tumours as a user would have them: `malignant` is known for 100 rows, and `predicted` for all."""
    table = tumours()
    hidden = np.random.default_rng(0).permutation(len(table))[100:]
    table.loc[hidden, "label"] = np.nan
    return table.rename(columns={"label": "malignant", "prediction": "predicted"})


def _unseen(seen: pd.Index, **columns: object) -> pd.DataFrame:
    return pd.DataFrame(columns).drop(index=seen).reset_index(drop=True)
