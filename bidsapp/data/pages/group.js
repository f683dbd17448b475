// Only one page of rows is in the document at a time, so ten thousand scans stay quick.
const PAGE = 200;
const byId = (id) => document.getElementById(id);
const rows = JSON.parse(byId("rows").textContent).map((row, rank) => ({ ...row, ...row.values, rank }));
let first = 0;

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function draw() {
  const wanted = byId("search").value.toLowerCase();
  const kept = rows.filter((row) => [row.name, row.status, ...row.notes].join(" ").toLowerCase().includes(wanted));
  const body = document.querySelector("tbody");
  body.replaceChildren();
  for (const row of kept.slice(first, first + PAGE)) {
    const line = add(body, "tr");
    const link = row.report ? { href: encodeURI(row.report) } : {};
    add(add(line, "td"), row.report ? "a" : "span", { textContent: row.name, ...link });
    const picture = add(line, "td");
    if (row.thumbnail) {
      add(add(picture, "a", link), "img", { loading: "lazy", src: encodeURI(row.thumbnail), alt: row.name });
    }
    const status = add(line, "td");
    add(status, "span", { className: "status " + row.status, textContent: row.status });
    for (const note of row.notes) add(status, "p", { className: "soft", textContent: note });
    for (const value of row.values) {
      const textContent = value === null ? "n/a" : value.toFixed(value >= 100 ? 0 : 2);
      add(line, "td", { className: "number", textContent });
    }
  }
  const last = Math.min(first + PAGE, kept.length);
  byId("shown").textContent = `${Math.min(first + 1, last)} to ${last} of ${kept.length}`;
  byId("previous").disabled = first === 0;
  byId("next").disabled = last === kept.length;
}

function sortBy(button) {
  const key = button.dataset.key;
  const sign = button.parentNode.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const header of document.querySelectorAll("th")) header.removeAttribute("aria-sort");
  button.parentNode.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const names = new Intl.Collator("en", { numeric: true });
  const compare = key === "name" ? names.compare : (a, b) => a - b;
  rows.sort((a, b) => (a[key] === null) - (b[key] === null) || sign * compare(a[key], b[key]));
  turnTo(0);
}

function turnTo(row) {
  first = row;
  draw();
}

for (const button of document.querySelectorAll("th button")) button.onclick = () => sortBy(button);
byId("search").oninput = () => turnTo(0);
byId("previous").onclick = () => turnTo(first - PAGE);
byId("next").onclick = () => turnTo(first + PAGE);
draw();
