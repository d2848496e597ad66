// The page's data, and numbers, dates and elements as it shows them. Users' text is only ever set as text.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const DAY = 86400000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");

// Charts count steps, which are days unless the dataset has another frequency.
const STEPS = data.steps ?? { step: "day", length: 1, zero: 0, season: "week" };
const [STEP, STEP_MONTHS] = [STEPS.step, Math.round(STEPS.length / 30)];
const dateOf = (step) =>
  STEP_MONTHS
    ? new Date(Date.UTC(1970, new Date(STEPS.zero * DAY).getUTCMonth() + STEP_MONTHS * step))
    : new Date((STEPS.zero + STEPS.length * step) * DAY);
const monthOf = (date) => `${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
const shortDate = (day) => `${dateOf(day).getUTCDate()} ${MONTHS[dateOf(day).getUTCMonth()]}`;
const STEP_BEGINS = { week: "Week from ", quarter: "Quarter from " }[STEP] ?? "";
const longDate = (day) =>
  STEP_BEGINS +
  (STEP_MONTHS
    ? monthOf(dateOf(day))
    : `${WEEKDAYS[dateOf(day).getUTCDay()]} ${shortDate(day)} ${dateOf(day).getUTCFullYear()}`);

const plain = new Intl.NumberFormat("en", { maximumFractionDigits: 8 }).format;
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 }).format;
const percent = (share) => `${Math.round(100 * share)}%`;
const signed = (points) => `${points > 0 ? "+" : points < 0 ? "−" : ""}${plain(Math.abs(points))}%`;

const unit = (period) => (data.fromZero ? `${data.measure} a ${period}` : data.measure);

const run = (first, length) => Array.from({ length }, (_, at) => first + at);
const upToCutoff = (values) => run(data.cutoff - values.length + 1, values.length);
const afterCutoff = (values) => run(data.cutoff + 1, values.length);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const button = (text, onclick, attributes) => Object.assign(html("button", attributes, text), { onclick });

function shellWord(text) {
  return /^[\w.,:\/@%+=-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

function onResize(draw) {
  let width = innerWidth;
  addEventListener("resize", () => {
    if (width !== innerWidth) draw();
    width = innerWidth;
  });
  matchMedia("print").addEventListener("change", draw);
}
