"""These tests check the messages for a faulty cfo.toml, and the patterns that name files in it."""

import pytest

import cfo
from cfo.base.settings.text import parse_config
from cfo.etl.read.finding.discover import matches


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizn = 3", "unknown key 'horizn'. Did you mean 'horizon'?"),
        ('[[sources]]\nfiles = "a"\nconsumr = "b"', "sources #1: .*Did you mean 'consumer'"),
        ('[[sources]]\nfiles = "a"\nevents.send = "b"', "Did you mean 'sent'"),
        ('[[sources]]\nfiles = "a"\nhorizon = 3', "belongs at the top"),
        ('[[sources]]\nconsumer = "a"', "names no files"),
        ("horizon = 0", "horizon: .*greater than or equal to 1"),
        ('timezone = "Mars/Olympus"', "not a time zone"),
        ('[types]\nnone = "x"', "'none' means no email"),
        ("since = 2025-02-01\nuntil = 2025-01-01", "since is later"),
        ("horizon = ", "not valid TOML.*line|not valid TOML.*end of document"),
    ],
)
def test_a_faulty_config_is_explained(text, message):
    with pytest.raises(cfo.CfoError, match=f"cfo.toml.*({message})"):
        parse_config(text)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("Sent [1].csv", True),
        ("*.CSV", True),
        ("./crm/*.csv", True),
        ("logs/**/*.csv", True),
        ("crm/**/s*", True),
        ("/data/logs/crm/*", True),
        ("*logs*", False),
        ("logs/*.csv", False),
        ("ent*", False),
    ],
)
def test_file_patterns(pattern, expected):
    assert matches([pattern], "/data/logs/crm/sent [1].csv") == expected
