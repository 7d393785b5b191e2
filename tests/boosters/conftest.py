import pytest

from clearwell_adapters.epanet.model import EpanetModel


@pytest.fixture(scope="session")
def net3():
    return EpanetModel.open("epyt:asce-tf-wdst/Net3.inp")
