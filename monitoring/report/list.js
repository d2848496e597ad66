// The searchable, sortable list. Rows are made as they scroll into view, since there can be thousands.

const [ROWS_AT_ONCE, ROWS_IN_PRINT] = [60, 600];
const STATE_STYLES = ["act", "watch", "watch", "watch", "calm", "calm"];
const table = data.series;
const share = (points) => `${points}%`;

const COLUMNS = [
  { key: "id", name: "Series", cell: (id) => html("button", { title: id }, id) },
  { key: "state", name: "State", cell: stateCell },
  {
    key: "coming",
    name: `Next ${horizon > 1 && STEP === "day" ? `${Math.min(horizon, 7)} days` : STEP}`,
    cell: inFull,
    help: data.fromZero ? `The expected total (${data.measure.toLowerCase()})` : "The expected average",
  },
  { key: "change", name: "Change", cell: signed, help: `That, against the actuals of a ${STEPS.season} before` },
  {
    key: "ratio",
    name: "Error vs naive",
    cell: signed,
    help: `Below 0 is better than repeating the last ${STEPS.season}`,
  },
  { key: "coverage", name: "In 90% range", cell: share, help: "How often the range held the actual" },
  {
    key: "expected",
    name: `Predicted ${data.errorName}`,
    cell: (error) => error.toFixed(2),
    help: "The error expected of the combined forecast",
  },
  { key: "full", name: "Over capacity", cell: share, help: `The chance of it on the likeliest ${STEP}` },
].filter(({ key }) => table[key].some((value) => value !== null));

const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
const body = byId("list").querySelector("tbody");
let [order, matches, selected, searchable] = [run(0, table.id.length), [], data.opening, null];

function stateCell(state, at) {
  const size = table.size[at] === null ? "" : ` ${signed(table.size[at])}`;
  return html("span", { class: `state ${STATE_STYLES[state]}` }, data.states[state] + size);
}

function addRows() {
  for (const at of matches.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE)) {
    const cells = COLUMNS.map(({ key, cell }) =>
      html("td", {}, table[key][at] === null ? "–" : cell(table[key][at], at)),
    );
    body.append(html("tr", { "data-at": at, "aria-current": at === selected }, ...cells));
  }
}

function refill() {
  const words = folded(byId("search").value).split(/\s+/).filter(Boolean);
  if (words.length) searchable ??= table.id.map((id, at) => folded(`${id} ${data.states[table.state[at]]}`));
  matches = order.filter((at) => words.every((word) => searchable[at].includes(word)));
  byId("matches").textContent = `${words.length ? `${plain(matches.length)} of ` : ""}${plain(order.length)}`;
  body.replaceChildren();
  byId("list").scrollTop = 0;
  addRows();
}

function sortBy(key, header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const values = table[key];
  const compare = key === "id" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  // Missing values come last either way, and ties keep the order of attention.
  order.sort(
    (a, b) => (values[a] === null) - (values[b] === null) || sign * compare(values[a], values[b]) || a - b,
  );
  refill();
}

function select(at) {
  selected = at;
  for (const row of body.rows) row.setAttribute("aria-current", Number(row.dataset.at) === at);
  drawSeries(at);
}

for (const { key, name, help } of COLUMNS) {
  const header = html(
    "th",
    key === "state" ? { "aria-sort": "ascending" } : {},
    html("button", { title: help ?? "" }, name),
  );
  header.onclick = () => sortBy(key, header);
  byId("list").querySelector("thead tr").append(header);
}
for (const link of document.querySelectorAll("a[data-series]")) {
  const at = table.id.indexOf(link.dataset.series);
  if (at < 0) link.removeAttribute("href");
  else link.onclick = () => select(at);
}
body.onclick = ({ target }) => {
  if (!target.closest("tr")) return;
  select(Number(target.closest("tr").dataset.at));
  byId("name").scrollIntoView({ block: "nearest" });
};
byId("list").onscroll = ({ target }) => {
  if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) addRows();
};
byId("search").oninput = refill;
byId("search").onkeydown = ({ key }) => {
  if (key === "Enter" && matches.length) select(matches[0]);
};
addEventListener("beforeprint", () => {
  while (body.rows.length < Math.min(matches.length, ROWS_IN_PRINT)) addRows();
});
onResize(() => drawSeries(selected));
refill();
select(selected);
