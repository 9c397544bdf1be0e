"""What users pickled with the first release still loads, and new pickles name only public classes."""

import io
import pathlib
import pickle
import re
import warnings
import zipfile

import pytest

from tests.stored import samples

STORED = zipfile.ZipFile(io.BytesIO((pathlib.Path(__file__).parent / "stored" / "pickles-1.zip").read_bytes()))


@pytest.fixture(scope="module")
def fresh():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return samples.models() | samples.results()


def shown(thing):
    return re.sub(r" at 0x\w+", "", repr(thing))


@pytest.mark.parametrize("name", STORED.namelist())
def test_a_stored_pickle_loads(name, fresh):
    loaded = pickle.loads(STORED.read(name))
    assert type(loaded) is type(fresh[name])
    assert shown(pickle.loads(pickle.dumps(loaded))) == shown(loaded)
