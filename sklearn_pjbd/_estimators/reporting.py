"""The methods by which a fitted diagonalizer reports its model."""

from collections.abc import Sequence
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._core.linalg import Array, diagonals
from .._input.messages import listed
from .._input.parameters import check_choice, check_count
from .._input.tables.labels import as_array, positions
from .._reports.summary import axis_names, name_features, summarise
from .._reports.text_table import data_frame
from .state import FittedState, model_of


class Reports(FittedState):
    def get_covariance(self, group: Any = None) -> Array:
        """Return a group's covariance as the model has it.

        Parameters
        ----------
        group : label, default=None
            One of `groups_`, or None for the pooled covariance.

        Returns
        -------
        ndarray of shape (n, n)
            The group's blocks on the axes, and its mean remaining variance across them. After
            `prewhiten` that is mapped back to the features.
        """
        check_is_fitted(self)
        code = -1 if group is None else positions(as_array([group]), self.groups_)[0]
        if group is not None and code < 0:
            raise ValueError(f"Unknown group {group!r}; choose from {listed(self.groups_)}.")
        return model_of(self).covariance(code).astype(self.components_.dtype, copy=False)

    def summary(self, *, feature_names: Sequence[str] | None = None, max_rows: int = 40) -> str:
        """Return a table of the loadings by feature, and of variance and its share by group.

        Parameters
        ----------
        feature_names : sequence of str, default=None
            The features' names. None takes those of the columns that `fit` saw, or x0, x1, ...
        max_rows : int, default=40
            The most features, and the most groups, to list.

        Returns
        -------
        str
            The table, which shows as it prints.
        """
        model, names = model_of(self), name_features(self, feature_names)
        return summarise(self, model, self._title(), names, check_count(max_rows, "max_rows"))

    def to_frame(self, what: str = "loadings") -> Any:
        """Return the loadings or the variances as a pandas DataFrame with a column for each axis.

        Parameters
        ----------
        what : {"loadings", "variances"}, default="loadings"
            `components_` with a row for each feature, or the variances along the axes with one for
            each group, in the order of their categories if they had one.

        Returns
        -------
        pandas.DataFrame
            The table, whose columns are CPC1, CPC2 and so on.

        Examples
        --------
        >>> from sklearn.datasets import load_iris
        >>> from sklearn_pjbd import CommonPCA
        >>> model = CommonPCA(2).fit(*load_iris(return_X_y=True, as_frame=True))
        >>> model.to_frame().loc["sepal length (cm)"].round(2).to_dict()
        {'CPC1': 0.73, 'CPC2': 0.09}
        """
        order, columns = model_of(self).group_order, axis_names(range(self.n_components_))
        check_choice(what, "what", ("loadings", "variances"))
        if what == "loadings":
            return data_frame(self.components_.T, name_features(self, None), columns, copy=True)
        return data_frame(diagonals(self.blocks_)[order], self.groups_[order], columns)

    def _title(self) -> str:
        return "Principal joint block diagonalization"
