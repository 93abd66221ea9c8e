"""A pytest plugin that puts fcstats' class in the place of nilearn's, for nilearn's own tests."""

import pytest
from nilearn import connectome

from fcstats import ConnectivityMeasure

connectome.ConnectivityMeasure = ConnectivityMeasure
connectome.connectivity_matrices.ConnectivityMeasure = ConnectivityMeasure


def pytest_collection_finish(session: pytest.Session) -> None:
    assert {item.module.ConnectivityMeasure for item in session.items} == {ConnectivityMeasure}
