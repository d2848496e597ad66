// One kind of SVG chart: layers over two linear axes, with a legend and a readout under the pointer.
// A layer has a `shape` (below), a `style` from the stylesheet, a `name` for the legend, and `x` and `y`.

const MARGIN = { top: 24, right: 14, bottom: 38, left: 44 };

// Each takes a layer and the scales, and returns path data. A null value leaves a gap.
const SHAPES = {
  line: (layer, X, Y) =>
    stretches(layer.y).map((ats) => `M${ats.map((at) => [X(layer.x[at]), Y(layer.y[at])]).join("L")}h0`),
  band: (layer, X, Y) =>
    stretches(layer.y).map((ats) => {
      const edge = (values) => ats.map((at) => [X(layer.x[at]), Y(values[at])]);
      const points = [...edge(layer.y), ...edge(layer.high).reverse()];
      // A single day has no width of its own.
      return ats.length > 1 ? `M${points.join("L")}Z` : `M${points[0]}m-2,0h4V${points[1][1]}h-4Z`;
    }),
  dots: (layer, X, Y) =>
    stretches(layer.y)
      .flat()
      .map((at) => dot(X(layer.x[at]), Y(layer.y[at]))),
  level: (layer, X, Y) => [`M${X.from},${Y(layer.y[0])}H${X.to}`],
  moment: (layer, X, Y) => layer.x.map((x) => `M${X(x)},${Y.from}V${Y.to}`),
  triangle: (layer, X, Y) => layer.x.map((x) => `M${X(x)},${Y.to + 1}l-5,-9h10Z`),
  diamond: (layer, X, Y) => layer.x.map((x) => `M${X(x)},${Y.to + 2}l5,5l-5,5l-5,-5Z`),
};
const STROKED = ["line", "level", "moment"];
const SAMPLES = {
  band: "M0,1h16v9h-16Z",
  dots: dot(8, 5),
  triangle: "M8,10l-5,-9h10Z",
  diamond: "M8,0l5,5l-5,5l-5,-5Z",
};

function dot(x, y) {
  return `M${x - 3},${y}a3,3 0 1 0 6,0a3,3 0 1 0 -6,0`;
}

function stretches(values) {
  const found = [];
  values.forEach((value, at) => {
    if (value === null) return;
    if (at === 0 || values[at - 1] === null) found.push([]);
    found.at(-1).push(at);
  });
  return found;
}

function scale(low, high, from, to) {
  const place = (value) => Math.round(10 * (from + ((value - low) / (high - low || 1)) * (to - from))) / 10;
  return Object.assign(place, { from, to });
}

function roundStep(span, count, least = 0) {
  const rough = Math.max(span / count, least) || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return run(first, Math.floor(high / step + 1e-9) - first + 1).map((n) =>
    Number((n * step).toPrecision(12)),
  );
}

function dateTicks(low, high, count) {
  const days = run(low, high - low + 1);
  const gap = STEP === "day" && [1, 2, 7, 14].find((step) => days.length / step <= count);
  // Day 4 was a Monday.
  if (gap) return days.filter((day) => (day - 4) % gap === 0).map((day) => [day, shortDate(day)]);
  const firsts = days.filter((day) => dateOf(day).getUTCDate() <= STEPS.length);
  return firsts
    .filter((_, at) => at % Math.ceil(firsts.length / count) === 0)
    .map((day) => [day, days.length > 300 || STEP !== "day" ? monthOf(dateOf(day)) : shortDate(day)]);
}

const label = (x, y, anchor, text, style = "") =>
  svg("text", { x, y, "text-anchor": anchor, class: style }, text);
const stroke = (style, d) => svg("path", { class: `stroke ${style}`, d });
const painted = (layer, d) =>
  svg("path", { class: `${STROKED.includes(layer.shape) ? "stroke" : "fill"} ${layer.style}`, d });
const showEmpty = (holder, text) => holder.replaceChildren(html("p", { class: "empty" }, text));

// Axes have a `title` and may have `low`, `high`, `format` and `least` (the smallest step); x may have `dates`.
// A click or a tap calls `pick` with its place on the x axis.
function chart(holder, { x, y, layers, height = 220, pick }) {
  layers = layers.filter((layer) => (layer.y ?? layer.x).some((value) => value !== null));
  if (!layers.some((layer) => layer.y)) return showEmpty(holder, "There is nothing to draw.");
  const width = holder.clientWidth;
  const known = (...names) =>
    layers.flatMap((layer) => names.flatMap((name) => layer[name] ?? [])).filter(Number.isFinite);
  const [xs, ys] = [known("x"), known("y", "high")];
  const [left, right] = [x.low ?? Math.min(...xs), x.high ?? Math.max(...xs)];
  const [least, most] = [Math.min(y.low ?? 0, ...ys), Math.max(y.high ?? 0, ...ys)];
  const step = roundStep(most - least, height / 44, y.least);
  const bottom = Math.floor(least / step) * step;
  const top = Math.max(Math.ceil(most / step - 1e-9) * step, bottom + step);
  const X = scale(left, right, MARGIN.left, width - MARGIN.right);
  const Y = scale(bottom, top, height - MARGIN.bottom + (x.title ? 0 : 16), MARGIN.top);

  const room = Math.max((X.to - X.from) / 62, 2);
  const xTicks = x.dates
    ? dateTicks(left, right, room)
    : multiples(left, right, roundStep(right - left, room * 1.4, x.least)).map((at) => [
        at,
        (x.format ?? brief)(at),
      ]);
  const picture = svg(
    "svg",
    { width, height, role: "img", "aria-label": `${y.title} by ${x.title ?? "date"}` },
    label(0, 10, "start", y.title),
    label((X.from + X.to) / 2, height - 3, "middle", x.title ?? ""),
    ...multiples(bottom, top, step).flatMap((at) => [
      stroke("gridline", `M${X.from},${Y(at)}H${X.to}`),
      label(X.from - 7, Y(at) + 4, "end", (y.format ?? brief)(at)),
    ]),
    ...xTicks.flatMap(([at, text]) => [
      stroke("cutoff", `M${X(at)},${Y.from}v4`),
      label(X(at), Y.from + 17, "middle", text),
    ]),
    ...layers.map((layer) => painted(layer, SHAPES[layer.shape](layer, X, Y).join(""))),
  );
  holder.replaceChildren(legend(layers), picture);
  readout(holder, picture, { x, y, layers, X, Y, pick });
}

function legend(layers) {
  const sample = (layer) =>
    svg("svg", { width: 16, height: 10 }, painted(layer, SAMPLES[layer.shape] ?? "M0,5h16"));
  const named = layers.filter((layer) => layer.name);
  return html(
    "div",
    { class: "legend" },
    ...named.map((layer) => html("span", {}, sample(layer), layer.name)),
  );
}

function readout(holder, picture, { x, y, layers, X, Y, pick }) {
  const read = layers.filter((layer) => layer.name && layer.x && layer.style !== "target");
  const places = read.flatMap((layer) => layer.x);
  const format = y.format ?? plain;
  const [tip, rule] = [html("div", { class: "tip", hidden: "" }), stroke("cutoff", "")];
  holder.append(tip);
  picture.append(rule);
  picture.onpointermove = picture.onpointerdown = (event) => {
    if (!places.length) return;
    const pointer = event.clientX - picture.getBoundingClientRect().left;
    const place = places.reduce((a, b) => (Math.abs(X(a) - pointer) <= Math.abs(X(b) - pointer) ? a : b));
    if (event.type === "pointerdown") pick?.(place);
    const lines = read.flatMap((layer) => {
      const at = layer.x.indexOf(place);
      if (at < 0 || layer.y?.[at] === null) return [];
      if (!layer.y) return [layer.name];
      return [`${layer.name}: ${format(layer.y[at])}${layer.high ? ` to ${format(layer.high[at])}` : ""}`];
    });
    tip.textContent = [
      x.dates ? (x.prefix ?? "") + longDate(place) : `${x.title}: ${(x.format ?? plain)(place)}`,
      ...lines,
    ].join("\n");
    tip.hidden = false;
    const beside = X(place) > holder.clientWidth / 2 ? X(place) - tip.offsetWidth - 10 : X(place) + 10;
    tip.style.left = `${Math.max(Math.min(beside, holder.clientWidth - tip.offsetWidth), 0)}px`;
    rule.setAttribute("d", `M${X(place)},${Y.from}V${Y.to}`);
  };
  picture.onpointerleave = () => {
    tip.hidden = true;
    rule.setAttribute("d", "");
  };
}
