import traceback

import pytest
from typer.testing import CliRunner

import paxcast
from paxcast.cli.main import app
from paxcast.flows.settings import configuration
from tests.flows.connectors.servers import sql
from tests.flows.operating import closed_port


@pytest.mark.parametrize(
    "sources",
    [
        {"a": {"url": "postgresql://me:hunter2@db/sales"}},
        {"a": {"url": "postgresql://me:hunter2/x@y@db/sales"}},
        {"a": {"url": "postgresql://db/sales?user=me&password=hunter2"}},
        {"a": {"url": "https://files/sales.csv?X-Amz-Signature=hunter2"}},
        {"a": {"url": "s3://sales/a.csv", "options": {"secret": "hunter2"}}},
        {"a": {"url": "https://files/a.csv", "options": {"headers": {"Authorization": "Bearer hunter2"}}}},
        {"a": "postgresql://me:hunter2@db/sales"},
        [{"url": "postgresql://me:hunter2@db/sales"}],
    ],
)
def test_the_settings_take_no_password_and_do_not_repeat_it(sources):
    with pytest.raises(paxcast.PaxcastError, match="sources") as refusal:
        configuration.parse({"sources": sources})
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "url",
    [
        "${SALES_URL}",
        "postgresql://me:${PASSWORD}@db:5432/sales",
        "postgresql://me@db/sales?sslcert=/etc/me.crt&sslkey=/etc/me.key",
        "https://files:8443/me@x/a.csv?day=1",
    ],
)
def test_the_settings_take_addresses_without_one(url):
    assert configuration.parse({"sinks": {"a": {"url": url}}}).datasets["default"].sinks["a"].url == url


@pytest.mark.parametrize("password", ["hunter2", "hunter2@hunter2", "hunter2/hunter2", "hunter2%40hunter2"])
@pytest.mark.parametrize("scheme", ["postgresql", "nonsense"])
def test_a_password_that_was_typed_is_in_no_error_or_traceback(done, scheme, password):
    with pytest.raises(paxcast.PaxcastError) as failure:
        done.export("alarms", f"{scheme}://me:{password}@127.0.0.1:{closed_port()}/sales")
    assert "hunter2" not in "".join(traceback.format_exception(failure.value))


def test_the_commands_take_addresses_and_print_no_password(after, postgres):
    url = postgres.admin.set(drivername="postgresql").render_as_string(hide_password=False)
    home = ["--home", str(after.folder)]
    exported = CliRunner().invoke(app, ["export", "actuals", "--out", url, "--table", "past", *home])
    assert f"rows to postgresql://127.0.0.1:{postgres.admin.port}/postgres." in exported.output
    sql(postgres.admin, "UPDATE past SET y = y + 1 WHERE unique_id = '臺北'")
    ingested = CliRunner().invoke(app, ["ingest", url, "--query", "SELECT unique_id, ds, y FROM past", *home])
    assert "Corrected 160 stored rows" in ingested.output
    assert postgres.admin.password not in exported.output + ingested.output
