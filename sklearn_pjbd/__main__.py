"""``python -m sklearn_pjbd``: a quickstart on the iris data that ships with scikit-learn."""

from sklearn.datasets import load_iris

from . import CommonPCA
from .stats import flury_hierarchy


def main() -> None:
    iris = load_iris()
    X, species = iris.data, iris.target_names[iris.target]
    model = CommonPCA(criterion="likelihood").fit(X, species)
    print("Which axes of variation do the three species of iris share?\n")
    print(model.summary(feature_names=iris.feature_names))
    print("\nAnd how much do their covariances have in common?\n")
    print(flury_hierarchy(X, species))


if __name__ == "__main__":
    main()
