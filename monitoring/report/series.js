// The charts of one series.

const timeAxis = { dates: true, low: data.first, high: data.cutoff + horizon };
const valueAxis = { title: unit(STEP), low: data.fromZero ? 0 : Infinity };
const cutoffLine = { shape: "moment", style: "cutoff", x: [data.cutoff] };

function events({ alarms, retrained }) {
  const shared = data.overview.retrained.filter((day) => !retrained.includes(day));
  const days = alarms.map((alarm) => alarm.day).filter((day) => day >= data.first);
  return [
    { shape: "moment", style: "alarm", x: days },
    { shape: "triangle", style: "alarm", name: "Alarm", x: days },
    { shape: "diamond", style: "retrained", name: "Retrained", x: retrained },
    { shape: "diamond", style: "usual", name: "Shared models retrained", x: shared },
  ];
}

function drawFan(series) {
  const [q05, q25, q50, q75, q95] = series.fan;
  const [coming, booked] = [afterCutoff(q50), series.bookings?.own.map((curve) => curve.at(-1)) ?? []];
  chart(byId("fan"), {
    height: 290,
    x: timeAxis,
    y: valueAxis,
    pick: drawDays(byId("series-coming"), byId("series-why"), series, [q05, q50, q95]),
    layers: [
      lastYearLine(toHorizon(series.lastYear), series.lastYear),
      {
        shape: "band",
        style: "past",
        name: "90% range the night before",
        x: upToCutoff(series.low),
        y: series.low,
        high: series.high,
      },
      { shape: "band", style: "outer", name: "90% range", x: coming, y: q05, high: q95 },
      { shape: "band", style: "inner", name: "50% range", x: coming, y: q25, high: q75 },
      { shape: horizon > 1 ? "line" : "dots", style: "forecast", name: "Forecast", x: coming, y: q50 },
      { shape: "line", style: "actual", name: "Actual", x: upToCutoff(series.actuals), y: series.actuals },
      { shape: "line", style: "booked", name: "On hand", x: afterCutoff(booked), y: booked },
      { shape: "level", style: "target", name: "Capacity", y: [series.capacity] },
      cutoffLine,
    ],
  });
}

function drawEvidence(holder, watch, x, height) {
  if (!watch.evidence.length) return showEmpty(holder, "No evidence has been recorded yet.");
  const factor = (power) =>
    power > 12 ? `10^${Math.round(power)}` : `×${brief(Number((10 ** power).toPrecision(2)))}`;
  // A stake that has shrunk is no evidence at all, however far it has shrunk.
  const grown = watch.evidence.map((power) => (power === null ? null : Math.max(power, 0)));
  chart(holder, {
    height,
    x,
    y: { title: "Growth of the stake", format: factor, least: 1 },
    layers: [
      {
        shape: grown.length > 1 ? "line" : "dots",
        style: "actual",
        name: "Evidence",
        x: upToCutoff(grown),
        y: grown,
      },
      { shape: "level", style: "target", name: "Threshold", y: [watch.threshold] },
      ...events(watch),
      cutoffLine,
    ],
  });
}

function drawErrors({ predicted, realised: [days, errors] }) {
  if (predicted.length < 2 && !days.length) return showEmpty(byId("errors"), "This fills in night by night.");
  chart(byId("errors"), {
    height: 250,
    x: { dates: true, title: "Night of the forecast" },
    y: { title: data.errorName },
    layers: [
      { shape: "line", style: "forecast", name: "Predicted", x: upToCutoff(predicted), y: predicted },
      { shape: "dots", style: "actual", name: "Realised", x: days, y: errors },
    ],
  });
}

function drawRanking({ ranking, used }) {
  const holder = byId("ranking");
  if (!ranking.length) return showEmpty(holder, "No errors were predicted for this series.");
  const [width, row] = [holder.clientWidth, 15];
  const bottom = 8 + row * ranking.length;
  // Wide ranges must not squeeze the models together, so they are cut at the edge.
  const most = Math.max(1.1 * ranking.at(-1)[1], 2 * ranking[0][1]) || 1;
  const X = scale(0, most, 128, width - 44);
  const ticks = multiples(0, most, roundStep(most, 4)).flatMap((at) => [
    stroke("gridline", `M${X(at)},6V${bottom}`),
    label(X(at), bottom + 14, "middle", brief(at)),
  ]);
  const rows = ranking.flatMap(([model, mean, low, high], at) => {
    const y = 8 + row * (at + 0.5);
    const [style, weight] = used.includes(model) ? ["forecast", "strong"] : ["usual", ""];
    const name = label(
      X.from - 8,
      y + 4,
      "end",
      model.length > 19 ? `${model.slice(0, 18)}…` : model,
      weight,
    );
    name.append(svg("title", {}, model));
    return [
      name,
      stroke(style, `M${X(Math.max(low ?? mean, 0))},${y}H${X(Math.min(high ?? mean, most))}`),
      svg("path", { class: `fill ${style}`, d: dot(X(mean), y) }),
      label(width, y + 4, "end", mean.toFixed(3), weight),
    ];
  });
  const title = `Predicted ${data.errorName}`;
  const size = { width, height: bottom + 34, role: "img", "aria-label": `${title} by model` };
  holder.replaceChildren(
    svg("svg", size, ...ticks, ...rows, label((X.from + X.to) / 2, bottom + 31, "middle", title)),
  );
}

function drawSeries(at) {
  const [id, series] = [data.series.id[at], data.drawings[at]];
  byId("name").textContent = id;
  byId("about").textContent = series
    ? `Forecast by ${series.used.join(", ")}${series.note ? ` (${series.note})` : ""}`
    : "";
  const standing = series?.alarms.filter((alarm) => alarm.open) ?? [];
  byId("said").replaceChildren(
    ...standing.map((alarm) => html("li", { class: "state watch" }, alarm.message)),
  );
  byId("drawn").hidden = !series;
  byId("undrawn").hidden = Boolean(series);
  byId("undrawn").querySelector("code").textContent = `${data.command} --series ${shellWord(id)}`;
  if (!series) return;
  drawFan(series);
  drawTotals(byId("series-totals"), series);
  drawEvidence(byId("evidence"), series, { ...timeAxis, high: data.cutoff }, 150);
  drawErrors(series);
  drawRanking(series);
}
