import pytest

import vg_pinn
from vg_pinn.cli.process import tune_for_tensorflow

tune_for_tensorflow()


@pytest.fixture(scope="session")
def pricer():
    return vg_pinn.load("vg")
