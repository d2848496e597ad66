// What the network, a group and a series all show: their totals, and the reasons behind one day.

const horizon = data.horizon;
const PERIODS = data.outlook.periods[0].map((kind, at) => ({
  kind,
  at,
  start: data.outlook.periods[1][at],
  end: data.outlook.periods[2][at],
}));
const OWN_DAYS = new Map(data.outlook.ownDays);
const USUAL_REASONS = ["weekday", "time of year", "days", "weekends"];
const WEEKDAY_NAMES = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");

const millions = new Intl.NumberFormat("en", {
  notation: "compact",
  minimumSignificantDigits: 4,
  maximumSignificantDigits: 4,
}).format;
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 8 }).format;
const inFull = (value) => (data.fromZero ? plain(value >= 100 ? Math.round(value) : value) : cents(value));
const amount = (value = null) => (value === null ? "–" : value >= 1e6 ? millions(value) : inFull(value));
const against = (value, last) =>
  last && value !== null ? signed(Math.round(100 * (value / last - 1))) : "–";
const toHorizon = (values) => run(data.cutoff + horizon - values.length + 1, values.length);
const lastYearLine = (x, y) => ({ shape: "line", style: "last-year", name: "Last year", x, y });

function periodName({ kind, start, end }) {
  // A week belongs to the month of its middle day.
  const inward = STEP === "week" && kind !== "week" ? 3 * DAY : 0;
  const [first, last] = [new Date(+dateOf(start) + inward), new Date(dateOf(end + 1) - DAY - inward)];
  const [from, to] = [first, last].map(monthOf);
  if (kind === "month") return from;
  if (kind === "year" && !first.getUTCMonth()) return `${first.getUTCFullYear()}`;
  if (kind !== "week") return `${from.replace(` ${last.getUTCFullYear()}`, "")}–${to}`;
  const until = `${last.getUTCDate()} ${MONTHS[last.getUTCMonth()]}`;
  return `${first.getUTCMonth() === last.getUTCMonth() ? first.getUTCDate() : shortDate(start)}–${until}`;
}

// A column is [heading, style]. Those styled "roomy" are left out on a phone.
function figureTable(columns, rows) {
  const line = (tag, cells) =>
    html("tr", {}, ...columns.map(([, style = ""], at) => html(tag, { class: style }, cells[at])));
  const headings = columns.map(([heading]) => heading);
  return html(
    "table",
    {},
    html("thead", {}, line("th", headings)),
    html("tbody", {}, ...rows.map((cells) => line("td", cells))),
  );
}

const lastYearColumns = (values) =>
  values.some((value) => value !== null) ? [["Last year", "roomy"], ["Change"]] : [];

const LONGEST_FIRST = ["year", "quarter", "month", "week"].flatMap((kind) =>
  PERIODS.filter((period) => period.kind === kind),
);
const periodCell = (period) =>
  html("span", { class: period.kind }, periodName(period) + (period.start <= data.cutoff ? " *" : ""));

function drawTotals(holder, { totals: [mean, low, high, lastYear], missing }) {
  if (!PERIODS.length) return showEmpty(holder, "No week or month ends within the horizon.");
  const rows = LONGEST_FIRST.map((period) => [
    periodCell(period),
    amount(mean[period.at]),
    `${amount(low[period.at])}–${amount(high[period.at])}`,
    amount(lastYear[period.at]),
    against(mean[period.at], lastYear[period.at]),
  ]);
  const columns = [["Period"], ["Expected"], ["90% range"], ...lastYearColumns(lastYear)];
  holder.replaceChildren(html("div", { class: "scroll" }, figureTable(columns, rows)));
  const gaps = missing ? ` Missing actuals (${plain(missing)}) are estimated.` : "";
  if (PERIODS.some((period) => period.start <= data.cutoff))
    holder.append(html("p", { class: "meaning" }, `* Has begun, and includes its actuals so far.${gaps}`));
}

// Each is [name, the position of its first lead, per cent by lead]. Returns [name, per cent], largest first.
function onLead(factors, at) {
  const size = (points) => Math.abs(Math.log(1 + points / 100));
  const found = factors.map(([name, first, values]) => [name, values[at - first]]).filter(([, points]) => points);
  // What takes a day to nothing is its whole reason.
  const closing = found.filter(([, points]) => points === -100);
  return closing.length ? closing : found.sort((a, b) => size(b[1]) - size(a[1]));
}

const product = (factors) => factors.reduce((all, [, points]) => all * (1 + points / 100), 1);

// The lead on which each holiday, event or plan bears most, strongest first. A holiday's is one of its own
// days, even if its eve is busier, and it has none if they lie outside the horizon.
function notableLeads({ factors }) {
  const peaks = factors
    .filter(([name]) => !USUAL_REASONS.includes(name))
    .map(([name, first, values]) => {
      const sizeAt = (at) => Math.abs(values[at - first] ?? 0);
      const leads = OWN_DAYS.get(name)?.map((day) => day - data.cutoff - 1) ?? run(first, values.length);
      const [at] = leads.sort((a, b) => sizeAt(b) - sizeAt(a));
      return { name, at, size: Math.max(...values.map(Math.abs)) };
    });
  return peaks.filter(({ at, size }) => at !== undefined && size >= 5).sort((a, b) => b.size - a.size);
}

function sinceLastNight({ moved, changes }, at, named) {
  if (!moved.length) return "";
  if (moved[at] === null) return at === horizon - 1 ? `This is the first forecast of this ${STEP}.` : "";
  const causes = onLead(changes, at);
  const theirs = product(causes);
  const level = theirs && Math.round(100 * ((1 + moved[at] / 100) / theirs - 1));
  const listed = [...causes, ["level", level]].filter(([, points]) => points);
  if (!moved[at]) return "Hardly changed since the night before.";
  const said = listed.map(([name, points]) => `${named(name)} ${signed(points)}`).join(", ");
  return `${moved[at] > 0 ? "Up" : "Down"} ${plain(Math.abs(moved[at]))}% since the night before: ${said}.`;
}

// The day that the reader chose stays chosen when the page is drawn again, as for printing.
const chosenDays = new WeakMap();

// Returns a function that shows another day. `follow` is told the position of each that is shown.
function drawReasons(holder, why, values, follow) {
  const iso = (day) => dateOf(day).toISOString().slice(0, 10);
  const [input, told] = [
    html("input", {
      type: "date",
      min: iso(data.cutoff + 1),
      max: iso(data.cutoff + horizon),
      "aria-label": "Day",
    }),
    html("div", { "aria-live": "polite" }),
  ];
  function show(day) {
    const at = day - data.cutoff - 1;
    if (!(at >= 0 && at < horizon)) return;
    const named = (name) => (name === "weekday" ? WEEKDAY_NAMES[dateOf(day).getUTCDay()] : name);
    const factors = onLead(why.factors, at);
    const widest = Math.max(25, ...factors.map(([, points]) => Math.abs(points)));
    const bars = factors.flatMap(([name, points]) => [
      html("span", { class: "name" }, named(name)),
      html(
        "span",
        {},
        html("i", {
          class: points > 0 ? "up" : "down",
          style: `width: ${(50 * Math.abs(points)) / widest}%`,
        }),
      ),
      html("span", {}, signed(points)),
    ]);
    const level = Number((values[at] / product(factors)).toPrecision(2));
    const base = level > 0 && level < Infinity ? `a level of about ${plain(level)}` : "the usual level";
    input.value = iso(day);
    told.replaceChildren(
      html(
        "p",
        {},
        html("strong", {}, `${longDate(day)}: ${amount(values[at])}. `),
        bars.length ? `Against ${base}:` : "No factor sets it apart.",
      ),
      html("div", { class: "factors" }, ...bars),
      html("p", { class: "meaning" }, sinceLastNight(why, at, named)),
    );
    chosenDays.set(why, day);
    follow(at);
  }
  const notable = notableLeads(why);
  const shortcuts = notable
    .slice(0, 5)
    .sort((a, b) => a.at - b.at)
    .map(({ name, at }) => button(name, () => show(data.cutoff + 1 + at), { class: "chip" }));
  input.onchange = () => show(run(data.cutoff + 1, horizon).findLast((day) => dateOf(day) <= input.valueAsNumber));
  holder.replaceChildren(html("div", { class: "choices" }, input, ...shortcuts), told);
  show(chosenDays.get(why) ?? data.cutoff + 1 + (notable[0]?.at ?? 0));
  return show;
}
