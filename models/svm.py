"""The paper's model for the Digits data set: a support vector machine with an RBF kernel."""

from sklearn.svm import SVC


def rbf_svm(penalty: float = 1.0, gamma: float = 0.001) -> SVC:
    """Create a support vector machine with the kernel exp(-gamma |x - x'|²).

    Parameters
    ----------
    penalty : float
        The weight of margin violations, which the paper calls C.
    gamma : float
        The kernel's coefficient.

    Returns
    -------
    sklearn.svm.SVC
        The unfitted classifier.

    Examples
    --------
    >>> rbf_svm().fit([[0.0], [16.0]], [3, 8]).predict([[15.0]]).tolist()
    [8]
    """
    return SVC(C=penalty, kernel="rbf", gamma=gamma)


rbf_svm.version = 1  # type: ignore[attr-defined]
