"""The paper's model for the digits."""

from sklearn.svm import SVC


def rbf_svm(penalty: float = 1.0, gamma: float = 0.001) -> SVC:
    """An SVM with the kernel exp(-gamma |x - x'|²); `penalty` is the paper's C.

    >>> rbf_svm().fit([[0.0], [16.0]], [3, 8]).predict([[15.0]]).tolist()
    [8]
    """
    return SVC(C=penalty, kernel="rbf", gamma=gamma)


rbf_svm.version = 1  # type: ignore[attr-defined]
