"""curl and psql."""

import json
import subprocess
from pathlib import Path

from harness import TRIPS, Server, start

FLIGHTS = next((Path(__file__).parents[3] / "cli").rglob("nycflights13.parquet"))


def run(*command: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=120, check=False)


def curl(*arguments: str, stdin: str = "") -> str:
    done = run("curl", "--silent", "--show-error", "--noproxy", "*", *arguments, stdin=stdin)
    assert done.returncode == 0, done.stderr
    return done.stdout


def psql(dsn: str, script: str) -> subprocess.CompletedProcess[str]:
    return run("psql", "--no-psqlrc", "--no-align", "--tuples-only", "--quiet", dsn, stdin=script)


def test_curl_streams_frames(trips: Server) -> None:
    body = {"sql": "SELECT count(*) FROM trips WHERE n < $1 AND metres < 300", "parameters": [7777]}
    lines = curl("-N", f"{trips.url}/v1/query", "-d", json.dumps({**body, "progressive": True}))
    first, *_, last = (json.loads(line)["rows"][0][0] for line in lines.splitlines())
    assert first["lo"] <= last == sum(n < 7777 and metres < 300 for n, metres, _ in TRIPS) <= first["hi"]


def test_curl_uploads_parquet_and_a_pipe(empty: Server) -> None:
    reply = curl("-X", "POST", "-T", str(FLIGHTS), f"{empty.url}/v1/tables/flights/rows")
    assert json.loads(reply)["changed"] == 336_776
    for _ in range(2):
        curl("-X", "POST", "-T", "-", f"{empty.url}/v1/tables/t/rows?key=k", stdin='{"x": 1}\n{"x": 2}\n')
    assert empty.sql("SELECT sum(x) FROM t") == [[3]]


def test_psql_lists_and_describes_tables(trips: Server) -> None:
    done = psql(trips.dsn, "\\dt\n\\d trips\n")
    assert done.stderr == ""
    assert done.stdout.splitlines() == ["public|trips|table|pcube", "n|integer|||", "metres|integer|||", "mode|text|||"]
    others = psql(trips.dsn, "\\d\n\\dt tr*\n\\d+ trips\n\\dn\n\\l\n")
    assert others.stderr == ""


def test_psql_shows_the_notice_of_an_estimate(trips: Server) -> None:
    done = psql(trips.dsn, "SET budget = 0;\nSELECT count(*) FROM trips WHERE n < 7777 AND metres < 300;")
    assert "NOTICE:  this answer is an estimate" in done.stderr
    assert "count lies between" in done.stderr


def test_psql_copies_files_and_inline_rows(empty: Server, tmp_path: Path) -> None:
    (tmp_path / "rows.csv").write_text('x,s\n1,"a,b"\n')
    script = [
        "CREATE TABLE t (x INT, s TEXT);",
        f"\\copy t FROM '{tmp_path}/rows.csv' CSV HEADER",
        "COPY t FROM STDIN;\n2\t\\N\n\\.",
        "COPY t FROM STDIN (FORMAT csv);\n3,c\n\\.",
    ]
    assert psql(empty.dsn, "\n".join(script) + "\n").stderr == ""
    assert empty.sql("SELECT * FROM t ORDER BY x LIMIT 9") == [[1, "a,b"], [2, None], [3, "c"]]


def test_both_work_with_tls_and_a_token(tmp_path: Path) -> None:
    certificate, key = str(tmp_path / "certificate.pem"), str(tmp_path / "key.pem")
    subject = ["-subj", "/CN=pcube", "-addext", "subjectAltName=IP:127.0.0.1"]
    made = run(
        "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", certificate, "-keyout", key, *subject
    )
    assert made.returncode == 0, made.stderr
    with start(tmp_path, "serve", "--tls-cert", certificate, "--tls-key", key, token="sesame") as server:
        request = ["--cacert", certificate, f"https://{server.http}/v1/query", "-d", '{"sql": "SELECT 7"}']
        assert json.loads(curl(*request))["error"]["code"] == "unauthorized"
        assert json.loads(curl(*request, "--oauth2-bearer", "sesame"))["rows"] == [[7]]

        dsn = f"postgresql://tester:sesame@{server.postgres}/pcube?sslrootcert={certificate}&sslmode="
        assert psql(dsn + "verify-full", "SELECT 7").stdout == "7\n"
        assert "needs TLS" in psql(dsn + "disable", "SELECT 7").stderr
