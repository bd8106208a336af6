import doctest

import pytest

import starmec

NAMES = [
    name
    for name in starmec.__all__
    if getattr(getattr(starmec, name), "__module__", "").startswith("starmec.analysis")
]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_example_in_the_docstring_runs(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(starmec, name), name, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
