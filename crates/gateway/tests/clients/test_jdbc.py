"""JDBC, which always asks for the time zone of its machine."""

import subprocess
from pathlib import Path

import pytest
from harness import Server

PROGRAM = Path(__file__).with_name("Times.java")


@pytest.mark.parametrize(("zone", "refused"), [("America/New_York", {"OffsetDateTime": "0A000"}), ("UTC", {})])
def test_a_time_comes_back_as_it_was_written(empty: Server, zone: str, refused: dict[str, str]) -> None:
    java = ["java", f"-Duser.timezone={zone}", "-cp", "/usr/share/java/postgresql.jar", str(PROGRAM)]
    url = f"jdbc:postgresql://{empty.postgres}/pcube?user=tester"
    lines = subprocess.run([*java, url], check=True, capture_output=True, text=True).stdout.splitlines()
    found = dict(line.split("\t") for line in lines)
    assert len(found) == 12
    assert {name: time for name, time in found.items() if time != "2024-03-09 17:05"} == refused
