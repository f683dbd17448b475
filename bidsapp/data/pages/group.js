// Only one page of rows is in the document at a time, so ten thousand scans stay quick.
const PAGE = 200;
const cohort = jsonOf("cohort"), { measures } = cohort;
const rows = cohort.rows.map((row, rank) => ({ ...row, rank }));
const known = (values) => values.some((value) => value !== null);
const against = [
  { name: "Age", unit: "years", values: cohort.years },
  { name: "Head size", unit: "ml", values: cohort.heads },
].filter(({ values }) => known(values));
const titleOf = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const linkTo = (row) => `${encodeURI(row.report)}#${row.name}-viewer`;
const named = (name) => measures.find((measure) => measure.name === name);
const chosen = () => measures[byId("measure").value];
let first = 0, sorted = null, shownRatings;

function numberColumns() {
  const age = against.find(({ name }) => name === "Age");
  return [...new Set([age, chosen(), ...cohort.shown.map(named)])].filter(Boolean);
}

function drawHeader() {
  const header = document.querySelector("#table thead tr");
  const columns = [
    ["Scan", (row) => row.name],
    [],
    ["Status", (row) => row.rank],
    ["Rating", (row) => ["fail", "doubtful", "pass", null].indexOf(ratings.of(row.name).rating)],
    ...numberColumns().map((measure) => [titleOf(measure), (row) => measure.values[row.rank], "number"]),
  ];
  header.replaceChildren();
  for (const [title, valueOf, className = ""] of columns) {
    const cell = add(header, "th", { className: title === "Status" ? "wide" : className });
    if (title && title === sorted?.title) cell.setAttribute("aria-sort", sorted.sign > 0 ? "ascending" : "descending");
    if (title) add(cell, "button", { textContent: title.replaceAll("_", " "), onclick: () => sortBy(title, valueOf) });
  }
}

function drawRow(line, row, columns) {
  const link = row.report ? { href: linkTo(row) } : {}, { rating, note } = ratings.of(row.name);
  add(add(line, "td"), row.report ? "a" : "span", { textContent: row.name, ...link });
  const picture = add(line, "td");
  if (row.thumbnail) add(add(picture, "a", link), "img", { loading: "lazy", src: encodeURI(row.thumbnail), alt: row.name });
  for (const [word, notes] of [[row.status, row.notes], [rating, note ? [note] : []]]) {
    const cell = add(line, "td");
    if (word) add(cell, "span", { className: `status ${word}`, textContent: word });
    for (const textContent of notes) add(cell, "p", { className: "soft", textContent });
  }
  for (const { name, values } of columns) {
    const value = values[row.rank], textContent = value === null ? "n/a" : value.toFixed(value >= 100 ? 0 : value >= 10 ? 1 : 2);
    add(line, "td", { className: row.outliers.includes(name) ? "number status outlier" : "number", textContent });
  }
}

function drawTable() {
  const wanted = byId("search").value.toLowerCase(), body = document.querySelector("#table tbody");
  const words = (row, { rating, note }) => [row.name, row.status, ...row.notes, rating ?? "unrated", note].join(" ");
  const kept = rows.filter((row) => words(row, ratings.of(row.name)).toLowerCase().includes(wanted));
  const columns = numberColumns(), last = Math.min(first + PAGE, kept.length);
  drawHeader();
  body.replaceChildren();
  for (const row of kept.slice(first, last)) drawRow(add(body, "tr"), row, columns);
  byId("shown").textContent = `${Math.min(first + 1, last)} to ${last} of ${kept.length}`;
  byId("previous").disabled = first === 0;
  byId("next").disabled = last === kept.length;
}

function sortBy(title, valueOf) {
  sorted = { title, sign: sorted?.title === title ? -sorted.sign : 1 };
  const compare = title === "Scan" ? byName : (a, b) => a - b;
  rows.sort((a, b) => (valueOf(a) === null) - (valueOf(b) === null) || sorted.sign * compare(valueOf(a), valueOf(b)));
  turnTo(0);
}

function turnTo(row) {
  first = row;
  drawTable();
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

// Drawing replaces the links, so it must not happen under a click that only brought the focus.
function showRatings() {
  byId("progress").textContent = ratings.summary;
  const now = JSON.stringify(cohort.rows.map((row) => signature(ratings.of(row.name))));
  if (now !== shownRatings) draw();
  shownRatings = now;
}

const ratings = new Ratings(jsonOf("paths"), () => showRatings(), cohort.ratings);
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
  draw();
});
byId("measure").onchange = byId("against").onchange = draw;
byId("search").oninput = () => turnTo(0);
byId("previous").onclick = () => turnTo(first - PAGE);
byId("next").onclick = () => turnTo(first + PAGE);
byId("save").onclick = () => ratings.save();
byId("explorer").hidden = !against.length;
showRatings();
