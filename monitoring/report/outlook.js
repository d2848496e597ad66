// The weeks and months ahead, from the whole network down through its groups to the series.

const NODES = data.outlook.nodes;
const WEEKS = PERIODS.filter((period) => period.kind === "week" && STEP === "day");
// Beyond some months, days are too narrow to tell apart.
let [trail, byWeek] = [[0], horizon > 120 && WEEKS.length > 0];

const nodeName = (at) =>
  at ? NODES[at].name : NODES[0].series > 1 ? `All ${plain(NODES[0].series)} series` : table.id[0];

function dailyLines(node) {
  const { actuals, lastYear, mean, low, high } = node;
  return {
    past: upToCutoff(actuals),
    actuals,
    lastDays: toHorizon(lastYear),
    lastYear,
    coming: afterCutoff(mean),
    mean,
    low,
    high,
  };
}

function weeklyLines(node) {
  const [mean, low, high, lastYear] = node.totals.map((values) => WEEKS.map(({ at }) => values[at]));
  const count = Math.floor((WEEKS[0].start - data.first) / 7);
  const [past, coming] = [
    run(-count, count).map((n) => WEEKS[0].start + 7 * n),
    WEEKS.map(({ start }) => start),
  ];
  const weekly = (values) =>
    past.map((start) => {
      const known = values
        .slice(start - data.first, start - data.first + 7)
        .filter((value) => value !== null);
      const sum = known.reduce((a, b) => a + b, 0);
      return known.length ? Number((data.fromZero ? sum : sum / known.length).toFixed(2)) : null;
    });
  const actuals = weekly(node.actuals);
  return {
    past,
    actuals,
    lastDays: [...past, ...coming],
    lastYear: [...weekly(node.lastYear), ...lastYear],
    coming,
    mean,
    low,
    high,
  };
}

function drawOverview(node, pick) {
  const { past, actuals, lastDays, lastYear, coming, mean, low, high } = (byWeek ? weeklyLines : dailyLines)(
    node,
  );
  chart(byId("overview"), {
    height: 312,
    x: { ...timeAxis, prefix: byWeek ? "Week from " : "" },
    y: { ...valueAxis, title: unit(byWeek ? "week" : STEP) },
    pick,
    layers: [
      lastYearLine(lastDays, lastYear),
      { shape: "band", style: "outer", name: "90% range", x: coming, y: low, high },
      { shape: horizon > 1 ? "line" : "dots", style: "forecast", name: "Expected", x: coming, y: mean },
      { shape: "line", style: "actual", name: "Actual", x: past, y: actuals },
      { shape: "line", style: "target", name: "Capacity", x: coming, y: (!byWeek && node.coming?.capacity) || [] },
      ...events(data.overview),
      cutoffLine,
    ],
  });
}

function stepDown(part) {
  if (part.node) trail.push(part.node);
  if (part.node) return drawOutlook();
  select(part.at);
  byId("detail").scrollIntoView();
}

function drawParts({ parts, count, figures: [mean = [], lastYear = []] }) {
  const period = PERIODS[data.outlook.compared];
  const rows = parts.map((part, at) => [
    button(part.node ? `${NODES[part.node].name} ›` : table.id[part.at], () => stepDown(part), {
      class: "link",
    }),
    amount(mean[at]),
    amount(lastYear[at]),
    against(mean[at], lastYear[at]),
  ]);
  const kind = parts.some((part) => part.node) ? "Group" : "Series";
  const columns = [[kind], ...(period ? [[periodName(period)], ...lastYearColumns(lastYear)] : [])];
  byId("parts").replaceChildren(html("div", { class: "scroll" }, figureTable(columns, rows)));
  if (count > parts.length)
    byId("parts").append(html("p", { class: "meaning" }, `The largest ${parts.length} of ${plain(count)}.`));
}

function drawOutlook() {
  const node = NODES[trail.at(-1)];
  const back = (length) => () => {
    trail.length = length;
    drawOutlook();
  };
  const above = trail
    .slice(0, -1)
    .flatMap((at, depth) => [button(nodeName(at), back(depth + 1), { class: "link" }), " › "]);
  byId("trail").replaceChildren(...above, html("strong", {}, nodeName(trail.at(-1))));
  const view = (name, weekly) => {
    const choose = () => {
      byWeek = weekly;
      drawOutlook();
    };
    return button(name, choose, { class: "chip", "aria-pressed": byWeek === weekly });
  };
  byId("views").replaceChildren(...(WEEKS.length > 2 ? [view("Days", false), view("Weeks", true)] : []));
  drawTotals(byId("totals"), node);
  drawOverview(node, drawDays(byId("coming"), byId("why"), node, [node.low, node.mean, node.high]));
  drawParts(node);
}

onResize(drawOutlook);
drawOutlook();
