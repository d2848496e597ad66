// The table of the coming days, the booking curve of the chosen one, and revenue by period.

const LIKELY = 50;
const whole = (value = null) => (value === null ? "–" : plain(value >= 10 ? Math.round(value) : Number(value.toFixed(1))));
const points = (value = null) => (value === null ? "–" : `${Math.round(value)}%`);
const over = (above = null, below) => (above !== null && below ? above / below : null);
const price = (value) => (value === null ? "–" : cents(Number(value.toFixed(2))));
const dayName = (day) => longDate(day).slice(0, -5);

// Each column is [heading, style, the figures that it needs, its cell at a lead].
function dayColumns(days, low, high) {
  const counted = (heading, values) => [heading, "", values, (at) => whole(values[at])];
  const pickup = days.pickup_7_days;
  const gained = (value) => (value > 0 ? "+" : "") + whole(value).replace("-", "−");
  const chance = (at) => html("span", days.chance[at] >= LIKELY ? { class: "state watch" } : {}, points(days.chance[at]));
  return [
    ["Day", "", true, (at) => html("button", {}, dayName(data.cutoff + 1 + at))],
    counted("On hand", days.on_hand),
    ["Last 7 days", "", pickup, (at) => gained(pickup[at])],
    counted("Last year then", days.on_hand_last_year),
    counted("Last year final", days.actual_last_year),
    ["Expected", "expected", true, (at) => whole(days.mean[at])],
    ["90% range", "roomy", true, (at) => `${whole(low[at])}–${whole(high[at])}`],
    ["Full", "roomy", days.capacity, (at) => points(over(days.mean[at], days.capacity[at] / 100))],
    ["Sells out", "", days.chance, chance],
    ["Rate", "roomy", days.revenue, (at) => price(over(days.revenue[at], days.mean[at]))],
    ["Revenue", "roomy", days.revenue, (at) => amount(days.revenue[at])],
  ].filter(([, , needed]) => needed);
}

function sellingOut({ chance }) {
  const spans = stretches(chance.map((each) => (each >= LIKELY ? each : null))).map((ats) => {
    const [start, end] = [ats[0], ats.at(-1)].map((at) => data.cutoff + 1 + at);
    return start < end ? periodName({ kind: "week", start, end }) : shortDate(start);
  });
  return spans.length ? `Likely to sell out: ${spans.join(", ")}.` : "No day is likely to sell out.";
}

// It says what a phone's table has no room for.
function aboutDay(days, at, low, high) {
  const said = [`${whole(days.mean[at])} expected, 90% range ${whole(low)}–${whole(high)}.`];
  const [capacity, demand, revenue] = ["capacity", "demand", "revenue"].map((name) => days[name]?.[at]);
  if (capacity) said.push(`That is ${points((100 * days.mean[at]) / capacity)} of ${whole(capacity)}.`);
  if (demand > 1.005 * days.mean[at]) said.push(`With no limit, ${whole(demand)}.`);
  if (revenue) said.push(`Revenue ${amount(revenue)}, at a rate of ${price(over(revenue, days.mean[at]))}.`);
  return [html("strong", {}, `${longDate(data.cutoff + 1 + at)}: `), said.join(" ")];
}

function drawBookingCurve(holder, { own, lastYear, usual }, at, [low, expected, high]) {
  const before = data.daysBefore.map((days) => -days);
  const [lowest, middle, highest] = usual[at % 7];
  const reached = [...before.slice(0, own[at].length - 1), -at - 1];
  chart(holder, {
    height: 250,
    x: { title: "Days before travel", format: Math.abs, least: 1 },
    y: { title: `${data.measure} on hand` },
    layers: [
      { shape: "band", style: "past", x: before, y: lowest, high: highest },
      { shape: "line", style: "usual", name: "This weekday, last 8 weeks", x: before, y: middle },
      lastYearLine(before, lastYear[at] ?? []),
      { shape: "line", style: "actual", name: dayName(data.cutoff + 1 + at), x: reached, y: own[at] },
      { shape: "dots", style: "actual", x: [-at - 1], y: own[at].slice(-1) },
      { shape: "band", style: "inner", x: [0], y: [low], high: [high] },
      { shape: "dots", style: "forecast", name: "Expected", x: [0], y: [expected] },
    ],
  });
}

function drawRevenue(holder, { periodOccupancy: full, periodRevenue: revenue, periodLow, periodHigh }, [mean]) {
  const columns = [
    ["Period", "", true, periodCell],
    ["Full", "", full, ({ at }) => points(full[at])],
    ["Rate", "", revenue, ({ at }) => price(over(revenue[at], mean[at]))],
    ["Revenue", "", revenue, ({ at }) => amount(revenue[at])],
    ["90% range", "", revenue, ({ at }) => `${amount(periodLow[at])}–${amount(periodHigh[at])}`],
  ].filter(([, , needed]) => needed);
  const rows = LONGEST_FIRST.map((period) => columns.map(([, , , cell]) => cell(period)));
  holder.hidden = columns.length < 2;
  holder.replaceChildren(html("div", { class: "scroll" }, figureTable(columns, rows)));
}

// Draws all that is about the days of a series or a group, and returns a function that chooses one.
function drawDays(holder, reasons, { coming: days, bookings, why, totals }, [low, middle, high]) {
  const part = (name) => holder.querySelector(`.${name}`);
  holder.hidden = !days && !bookings;
  part("days").hidden = !days;
  const columns = days ? dayColumns(days, low, high) : [];
  const listed = figureTable(columns, run(0, days ? horizon : 0).map((at) => columns.map(([, , , cell]) => cell(at))));
  const rows = [...listed.tBodies[0].rows];
  part("scroll").replaceChildren(listed);
  part("selling").textContent = days?.chance ? sellingOut(days) : "";
  part("key").hidden = !days?.on_hand;
  part("curve").replaceChildren();
  drawRevenue(part("revenue"), days ?? {}, totals);
  const show = drawReasons(reasons, why, middle, (at) => {
    rows.forEach((row, other) => row.setAttribute("aria-current", other === at));
    part("chosen").replaceChildren(...(days ? aboutDay(days, at, low[at], high[at]) : []));
    if (bookings) drawBookingCurve(part("curve"), bookings, at, [low[at], (days?.mean ?? middle)[at], high[at]]);
  });
  rows.forEach((row, at) => (row.onclick = () => show(data.cutoff + 1 + at)));
  return show;
}
