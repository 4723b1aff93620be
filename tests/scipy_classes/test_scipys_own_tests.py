"""The installed SciPy's tests of its transform module, run on our classes."""

import os
from importlib.resources import files
from xml.etree import ElementTree

import pytest

from tests.support import python

#: For each file, how many tests it has at least, and those that ask for what is SciPy's alone.
SUITES = {
    "test_rotation.py": (302, {"test_cython_backend_selection"}),
    "test_rigid_transform.py": (95, set()),
    "test_rotation_groups.py": (232, set()),
    "test_rotation_spline.py": (8, set()),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SUITES)
def test_scipys_own_tests_pass(name, tmp_path):
    (fewest, private), report = SUITES[name], tmp_path / "report.xml"
    done = python(
        *("-m", "pytest", files("scipy.spatial.transform.tests") / name, f"--junitxml={report}"),
        *("-p", "tests.scipy_classes.swap", "-p", "no:cacheprovider", "--noconftest"),
        *("-c", os.devnull, f"--rootdir={tmp_path}", "--import-mode=importlib", "--tb=short"),
        check=False,
    )
    cases = list(ElementTree.parse(report).iter("testcase"))
    assert {case.get("name") for case in cases if len(case)} == private, done.stdout
    assert len(cases) >= fewest
