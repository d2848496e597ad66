"""Values that are no flow: cars that are present, and the readings of a counter."""

import pandas as pd


def test_cars_present_are_summed_with_a_word_on_their_mean_and_peak(desk):
    times = pd.date_range("2024-03-13", periods=96, freq="30min")
    cars = pd.DataFrame({"time": times, "cars": times.hour})
    assert "Summed 96 timestamps" in (receipt := desk.ingest(cars).summary())
    assert "--repeats mean" in receipt and "--repeats max" in receipt
    desk.ingest(cars, repeats="max", accept=True)
    assert [*desk.actuals().values()] == [23, 23]


def test_a_counter_is_pointed_out_and_its_rises_run_on_from_file_to_file(desk):
    def counter(first, *readings):
        return pd.DataFrame({"date": pd.date_range(first, periods=len(readings)), "meter": readings})

    history = counter("2024-03-01", *range(5000, 6200, 100))
    assert "only rise" in (receipt := desk.ingest(history).summary()) and "--differences" in receipt
    desk.ingest(history, differences=True, accept=True)
    assert [*desk.actuals().values()] == [100] * 11
    # It is reset on the 14th, and nobody reads it on the 15th.
    desk.ingest(counter("2024-03-13", 6190, 80))
    desk.ingest(counter("2024-03-16", 300))
    desk.ingest(counter("2024-03-17", 410))
    later = {day[-2:]: y for (_, day), y in desk.actuals().items() if day > "2024-03-12"}
    assert later == {"13": 90, "14": 80, "17": 110}


def test_an_id_that_is_respelled_a_year_later_is_pointed_out(desk):
    desk.ingest("line,date,y\nLínea A,2023-03-13,5\n")
    desk.ingest("line,date,y\nLínea B,2024-03-12,5\n")
    assert (
        "paxcast rename 'Línea A' 'LÍNEA A'" in desk.ingest("line,date,y\nLÍNEA A,2024-03-13,5\n").summary()
    )
