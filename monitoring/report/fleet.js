// The charts of the whole fleet.

function drawScores(fleet) {
  const levels = run(0, 101).map((at) => at / 100);
  const leads = { title: `${STEP[0].toUpperCase()}${STEP.slice(1)}s ahead`, low: 0, least: 1 };
  const held = { title: "Actuals in range", format: percent, high: 1 };
  const aim = { shape: "level", style: "target", name: "Aim: 90%", y: [0.9] };
  const dotted = (style, name, x, y) => [
    { shape: "line", style, x, y },
    { shape: "dots", style, name, x, y },
  ];
  chart(byId("calibration"), {
    height: 250,
    x: { title: "Quantile", format: percent },
    y: { ...held, title: "Actuals below it" },
    layers: [
      { shape: "line", style: "forecast", name: "Observed", x: levels, y: fleet.calibration },
      { shape: "line", style: "target", name: "Perfect", x: [0, 1], y: [0, 1] },
    ],
  });
  chart(byId("by-lead"), {
    height: 250,
    x: leads,
    y: held,
    layers: [...dotted("forecast", "Observed", fleet.leads, fleet.coverageByLead), aim],
  });
  chart(byId("error-by-lead"), {
    height: 250,
    x: leads,
    y: { title: "Relative error", format: percent },
    layers: [
      ...dotted("forecast", "paxcast", fleet.leads, fleet.ratioByLead),
      { shape: "level", style: "target", name: "Seasonal naive", y: [1] },
    ],
  });
  const days = { dates: true, low: fleet.days[0] - 1, high: fleet.days.at(-1) };
  const shape = fleet.days.length > 1 ? "line" : "dots";
  chart(byId("by-day"), {
    x: days,
    y: held,
    layers: [
      { shape, style: "usual", name: `One ${STEP} ahead`, x: fleet.days, y: fleet.nextDayCoverage },
      { shape, style: "forecast", name: "All leads", x: fleet.days, y: fleet.coverageByDay },
      aim,
    ],
  });
  const watched = Math.min(days.low, data.cutoff - data.overview.evidence.length + 1);
  drawEvidence(byId("fleet-evidence"), data.overview, { ...days, low: watched }, 220);
}

function drawFleet() {
  if (data.fleet) drawScores(data.fleet);
}

onResize(drawFleet);
drawFleet();
