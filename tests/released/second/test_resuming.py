"""The batch that kept this release's series can be run again on its folder."""

import shutil

import numpy as np
import pytest
from released.second import given

import bayesalk as ba


@pytest.mark.filterwarnings("ignore::bayesalk.errors.BayesalkWarning")
def test_a_kept_series_resumes_and_loses_no_file(tmp_path):
    folder = shutil.copytree(given.STORED / "series", tmp_path / "series")
    files, then = {file.read_bytes() for file in folder.iterdir()}, ba.load_series(folder).summary()
    options = {"regions": given.REGIONS, "per": "km2", "replicates": 40, "workers": 1}
    series = ba.index_series(
        given.surveys()[-2:], given.stored("key-shared"), keep=folder, **options
    )
    assert not series.failures
    np.testing.assert_allclose(series.summary()["index"], then["index"], rtol=0.01)
    assert files <= {file.read_bytes() for file in folder.iterdir()}
