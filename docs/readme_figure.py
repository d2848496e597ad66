"""Draws the README's figure from simulated data: `python docs/readme_figure.py`."""

from pathlib import Path

import paxcast
from paxcast.data.simulator import simulated_passengers

if __name__ == "__main__":
    history = simulated_passengers()
    figure = paxcast.plot(history, paxcast.forecast(history, horizon=28, country="GB"))
    figure.set_size_inches(10, 4)
    figure.savefig(Path(__file__).with_name("forecast.png"), dpi=90)
