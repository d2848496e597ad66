"""What long work shows, and what it says of the time that it has left."""

from paxcast.cli.terminal import Pace, showing_progress


def test_the_estimate_leaves_out_the_start_and_waits_until_it_has_a_pace():
    pace = Pace()
    said = [pace.describe(done, 1001, now) for done, now in [(0, 0), (1, 60), (2, 61), (11, 70), (991, 1050)]]
    assert said == [
        "0/1,001",
        "1/1,001",
        "2/1,001",
        "11/1,001, about 16 min left",
        "991/1,001, about 10 s left",
    ]


def test_a_terminal_gets_a_bar_for_each_piece_of_work(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with showing_progress() as progress:
        progress("Starting Prefect", 0, 1)
        progress("Starting Prefect", 1, 1)
        progress("Nights", 1, 3)
    shown = capsys.readouterr().err
    assert shown.index("Starting Prefect") < shown.index("Nights") < shown.index("1/3")
