// Only one page of rows is in the document at a time, so ten thousand scans stay quick.
const PAGE = 200, CONTROLS = ["measure", "against", "search"];
const cohort = jsonOf("cohort"), { measures } = cohort;
const rows = cohort.rows.map((row, rank) => ({ ...row, rank }));
const known = (values) => values.some((value) => value !== null);
const against = [
  { name: "Age", unit: "years", values: cohort.years, decimals: 1 },
  { name: "Head size", unit: "ml", values: cohort.heads },
].filter(({ values }) => known(values));
const titleOf = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const linkTo = (row) => `${encodeURI(row.report)}#${row.name}-viewer`;
const named = (name) => measures.find((measure) => measure.name === name);
const chosen = () => measures[byId("measure").value];
const WORDS = new Set([...cohort.words, "outlier", "unrated"]);
let first = 0, sorted = null, printing = false, shownRatings;

function numberColumns() {
  const age = against.find(({ name }) => name === "Age");
  return [...new Set([age, chosen(), ...cohort.shown.map(named)])].filter(Boolean);
}

// Each column's title, what it sorts by, and its class.
function columns() {
  return [
    ["Scan", (row) => row.name],
    [],
    ["Status", (row) => row.rank, "wide"],
    ["Rating", (row) => ["fail", "doubtful", "pass", null].indexOf(ratings.of(row.name).rating)],
    ...numberColumns().map((measure) => [titleOf(measure), (row) => measure.values[row.rank], "number"]),
  ];
}

function drawHeader() {
  const header = document.querySelector("#table thead tr");
  header.replaceChildren();
  for (const [title, , className = ""] of columns()) {
    const cell = add(header, "th", { className });
    if (title && title === sorted?.title) cell.setAttribute("aria-sort", sorted.sign > 0 ? "ascending" : "descending");
    if (title) add(cell, "button", { textContent: title.replaceAll("_", " "), onclick: () => sortBy(title) });
  }
}

function drawRow(line, row, numbers) {
  const link = row.report ? { href: linkTo(row) } : {}, { rating, note } = ratings.of(row.name);
  add(add(line, "td"), row.report ? "a" : "span", { textContent: row.name, ...link });
  const picture = add(line, "td");
  if (row.thumbnail) add(add(picture, "a", link), "img", { loading: "lazy", src: encodeURI(row.thumbnail), alt: row.name });
  for (const [word, notes] of [[row.status, row.notes], [rating, note ? [note] : []]]) {
    const cell = add(line, "td");
    if (word) add(cell, "span", { className: `status ${word}`, textContent: word });
    for (const textContent of notes) add(cell, "p", { className: "soft", textContent });
  }
  for (const { name, values, decimals } of numbers) {
    const textContent = values[row.rank] === null ? "n/a" : fixed(values[row.rank], decimals);
    add(line, "td", { className: row.outliers.includes(name) ? "number status outlier" : "number", textContent });
  }
}

// A status or a rating is matched as a whole, and any other word as part of a name, a flag or a note.
function matches(row, wanted) {
  const { rating, note } = ratings.of(row.name), own = [row.status, rating ?? "unrated", row.outliers.length && "outlier"];
  const text = [row.name, ...own, ...row.notes, note].filter(Boolean).join(" ").toLowerCase();
  return wanted.every((word) => (WORDS.has(word) ? own.includes(word) : text.includes(word)));
}

// In the table's order: those that the filter keeps, and the others.
function arranged() {
  const [, valueOf] = columns().find(([title]) => title && title === sorted?.title) ?? [], parts = [[], []];
  const compare = sorted?.title === "Scan" ? byName : (a, b) => a - b;
  const order = (a, b) => (valueOf(a) === null) - (valueOf(b) === null) || sorted.sign * compare(valueOf(a), valueOf(b));
  const wanted = tidy(byId("search").value.toLowerCase()).split(" ");
  for (const row of valueOf ? [...rows].sort(order) : rows) parts[matches(row, wanted) ? 0 : 1].push(row);
  return parts;
}

function drawTable() {
  const [kept] = arranged(), numbers = numberColumns(), body = document.querySelector("#table tbody");
  if (first >= kept.length) first = 0;
  const last = Math.min(first + PAGE, kept.length);
  drawHeader();
  body.replaceChildren();
  for (const row of printing ? kept : kept.slice(first, last)) drawRow(add(body, "tr"), row, numbers);
  byId("shown").textContent = `${Math.min(first + 1, last)} to ${last} of ${kept.length}`;
  byId("previous").disabled = first === 0;
  byId("next").disabled = last === kept.length;
}

// For Back to restore, and for the subjects' pages to go through.
function remember() {
  const values = Object.fromEntries(CONTROLS.map((id) => [id, byId(id).value]));
  history.replaceState({ ranking: cohort.list.ranking, values, sorted, first }, "");
  ratings.setOrder(arranged().flat().map((row) => row.name), cohort.list.ranking);
}

function restore() {
  if (history.state?.ranking !== cohort.list.ranking) return;
  ({ sorted, first } = history.state);
  for (const id of CONTROLS) byId(id).value = history.state.values[id];
}

function sortBy(title) {
  sorted = { title, sign: sorted?.title === title ? -sorted.sign : 1 };
  turnTo(0);
}

function turnTo(row) {
  first = row;
  drawTable();
  remember();
}

function plot() {
  const x = against[byId("against").value], y = chosen();
  if (!x || !y) return;
  const points = cohort.rows.map((row, rank) => {
    const failed = ratings.of(row.name).rating === "fail", marked = row.status === "flagged" || row.outliers.includes(y.name);
    const title = `${row.name}: ${y.values[rank]} ${y.unit}`;
    return { x: x.values[rank], y: y.values[rank], kind: failed ? "rejected" : marked ? "marked" : "", title, href: linkTo(row) };
  });
  drawPlot(byId("plot"), points.filter((point) => point.x !== null && point.y !== null), titleOf(x), titleOf(y));
}

function draw() {
  plot();
  drawTable();
}

function choose() {
  draw();
  remember();
}

// Drawing replaces the links, so it must not happen under a click that only brought the focus.
function showRatings() {
  byId("progress").textContent = ratings.summary;
  showConflicts(ratings, ratings.all("conflict"));
  const now = JSON.stringify(cohort.rows.map((row) => signature(ratings.of(row.name))));
  if (now !== shownRatings) draw();
  shownRatings = now;
}

const ratings = new Ratings(jsonOf("paths"), () => showRatings(), cohort.list);
const groups = {};
measures.forEach(({ name, group }, value) => {
  groups[group] ??= add(byId("measure"), "optgroup", { label: group });
  add(groups[group], "option", { value, textContent: name, selected: name === "lh_MeanThickness_thickness" });
});
against.forEach(({ name }, value) => add(byId("against"), "option", { value, textContent: name }));
addEventListener("click", ({ target }) => {
  const measure = named(target.closest("[data-measure]")?.dataset.measure);
  if (!measure) return;
  byId("measure").value = measures.indexOf(measure);
  choose();
});
byId("measure").onchange = byId("against").onchange = choose;
byId("search").oninput = () => turnTo(0);
byId("previous").onclick = () => turnTo(first - PAGE);
byId("next").onclick = () => turnTo(first + PAGE);
byId("save").onclick = () => ratings.save();
byId("explorer").hidden = !against.length;
for (const [name, value] of Object.entries({ beforeprint: true, afterprint: false })) {
  addEventListener(name, () => {
    printing = value;
    drawTable();
  });
}
// A link within the page makes a new entry in the history.
addEventListener("hashchange", remember);
restore();
showRatings();
ratings.loaded.then(remember);
