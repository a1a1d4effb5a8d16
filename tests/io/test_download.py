"""The download client, against a stand-in for ICES's services on the loopback address."""

import doctest
import importlib
import threading
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from forms import as_api, as_xml, records_of
from support import assert_same_survey, ca, exchange_text, hh, hl, read_text
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app

TEXT = exchange_text(hh(1, "44E9"), hh(2), hl(1, 30, 2.5), hl(2, 31, 4), ca(1), ca(2, 31, 3, 2))
RECORDS = records_of(TEXT)


class StandIn(BaseHTTPRequestHandler):
    """Serves NS-IBTS 2015 Q1, after first playing the server's list of faults."""

    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        self.server.seen.append(query)
        record = query.get("recordtype", address.path[-6:-4])
        has_data = query["year"] == "2015" and query["quarter"] in ("1", "1:4")
        table = RECORDS[record][: None if has_data else 0]
        body = as_api(record, table) if "recordtype" in query else as_xml(record, table).encode()
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "silence":
            self.server.finished.wait(5)
            return
        body = fault if isinstance(fault, bytes) else body
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:20] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(importlib.import_module("bayesalk.io.download"), "FIRST_PAUSE", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as server:
        server.seen, server.faults, server.finished = [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.finished.set()
        server.shutdown()


@pytest.fixture
def download(server, tmp_path):
    return lambda *when, **options: ba.download(
        "NS-IBTS", *when, url=server.url, folder=tmp_path, **options
    )


def test_the_example_in_the_docstring_runs(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ba, "download", partial(ba.download, url=server.url))
    failed, attempted = doctest.testmod(importlib.import_module("bayesalk.io.download"))
    assert attempted
    assert not failed


@pytest.mark.parametrize("service", ["api", "xml"])
def test_a_download_reads_as_the_survey_and_is_cached(server, download, tmp_path, service):
    assert_same_survey(ba.read_survey(download(2015, service=service)), read_text(TEXT))
    assert_same_survey(ba.read_survey(tmp_path), read_text(TEXT))
    download(2015, 1, service=service)
    server.seen.clear()
    download(2015, 1, service=service)
    assert not server.seen
    download(2015, 1, service=service, refresh=True)
    assert len(server.seen) == 3


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (503, "status 503"),
        ("silence", "timed out"),
        ("cut", "failed or broke"),
        (b"Internal Server Error", "error page that starts with 'Internal Server Error'"),
        (b"<!DOCTYPE html><html>Runtime Error</html>", "error page"),
        (as_api("HH", RECORDS["HH"])[:-30], "damaged file"),
        (as_api("HH", RECORDS["HH"].assign(Year="1999")), "other records than those asked for"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_retried_a_bounded_number_of_times_and_never_kept(
    server, download, tmp_path, fault, message
):
    server.faults = [fault] * 3
    with pytest.raises(ba.InputError, match=f"2015 HH: .*{message}.*each of 2 tries"):
        download(2015, retries=1, timeout=0.3 if fault == "silence" else 30)
    assert (len(server.seen), list(tmp_path.iterdir())) == (2, [])
    assert len(download(2015, timeout=1 if fault == "silence" else 30)) == 3


@pytest.mark.parametrize(
    "named", [{"Survey": "G1022"}, {"Survey": "G1", "DATRASSurvey": "NS-IBTS"}]
)
def test_a_reply_may_give_the_survey_as_a_code(server, download, named):
    server.faults = [as_api(record, table.assign(**named)) for record, table in RECORDS.items()]
    assert_same_survey(ba.read_survey(download(2015, retries=0)), read_text(TEXT))


def test_a_failed_refresh_keeps_the_earlier_file(server, download):
    before = [path.read_bytes() for path in download(2015)]
    server.faults = [404]
    with pytest.raises(ba.InputError, match="status 404"):
        download(2015, refresh=True)
    assert [path.read_bytes() for path in download(2015)] == before


@pytest.mark.parametrize("service", ["api", "xml"])
def test_an_empty_reply_is_named_and_not_cached(server, download, tmp_path, service):
    with pytest.raises(ba.InputError, match=r"1990.* HH: ICES's reply has no rows"):
        download(1990, service=service)
    assert not list(tmp_path.iterdir())
    server.faults = [None, None, b""]
    with pytest.warns(ba.BayesalkWarning, match="no aged fish"):
        assert len(download(2015, 1, service=service)) == 2


def test_the_command(server, tmp_path):
    options = ["--url", server.url, "-o", str(tmp_path), "--years"]
    result = CliRunner().invoke(app, ["download", "NS-IBTS", *options, "2015"])
    assert sorted(result.stdout.splitlines()) == sorted(map(str, tmp_path.iterdir()))
    for survey, years in (("../NS-IBTS", "2015"), ("NS-IBTS", "last")):
        assert CliRunner().invoke(app, ["download", survey, *options, years]).exit_code == 2
    assert len(server.seen) == 3
