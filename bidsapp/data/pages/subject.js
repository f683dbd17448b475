// The subject's page: the scan that is being checked, its rating, and the way to the next.
const { viewers, paths } = jsonOf("scans");
const viewer = new Viewer(), ratings = new Ratings(paths, () => showRating());
const subjectOf = (scan) => scan.split("_")[0];
let current, opened;

// Subjects with a flag come first, then those with an outlier. Their sessions stay together.
function queue() {
  const ranks = {}, scans = Object.keys({ ...viewers, ...ratings.scans });
  for (const scan of scans) {
    const { flagged, outliers } = ratings.scans[scan] ?? {};
    ranks[subjectOf(scan)] = Math.min(ranks[subjectOf(scan)] ?? 2, flagged ? 0 : outliers?.length ? 1 : 2);
  }
  return scans.sort((a, b) => ranks[subjectOf(a)] - ranks[subjectOf(b)] || byName(a, b));
}

function showRating() {
  const { rating, note } = ratings.of(current);
  for (const button of byId("verdicts").children) button.setAttribute("aria-pressed", button.value === rating);
  if (document.activeElement !== byId("note")) byId("note").value = note ?? "";
  byId("progress").textContent = ratings.summary;
}

function select(scan) {
  if (scan === current) return opened;
  current = scan;
  byId("rated").textContent = scan;
  for (const button of byId("sessions").children) button.setAttribute("aria-pressed", button.value === scan);
  showRating();
  return (opened = viewer.open(viewers[scan]));
}

function selectByAddress() {
  const named = (scan) => `${location.hash}-`.startsWith(`#${scan}-`);
  const scans = Object.keys(viewers);
  select(scans.find(named) ?? current ?? scans[0]);
}

function switchTo(scan) {
  history.replaceState(null, "", `#${scan}-viewer`);
  return select(scan);
}

function rate(change) {
  ratings.set(current, change);
  ratings.share();
}

// From wherever the user began, it goes round to the first scan while that leaves some unrated.
async function go(by) {
  await ratings.loaded;
  await ratings.share();
  const scans = queue(), unrated = (scan) => scan !== current && !ratings.of(scan).rating;
  const scan = scans[scans.indexOf(current) + by] ?? (by > 0 && scans.find(unrated));
  if (!scan) byId("progress").textContent = `This is the ${by > 0 ? "last" : "first"} scan. ${ratings.summary}`;
  else if (scan in viewers) switchTo(scan);
  else location.href = `${encodeURIComponent(subjectOf(scan))}.html#${scan}-viewer`;
}

// A link's own target is the figure, for a scan that has no such overlay.
async function follow(event) {
  const link = event.target.closest("[data-figure]");
  if (!link) return;
  event.preventDefault();
  const { scan, figure, label } = link.dataset;
  await switchTo(scan);
  if (!viewer.reveal(figure, label) && link.hash) location.hash = link.hash;
}

function showCohort() {
  if (ratings.cohort) document.querySelector("nav strong").after(add(document.body, "a", { href: ratings.cohort, textContent: "Cohort" }));
  for (const scan of Object.keys(viewers).filter((scan) => ratings.scans[scan]?.outliers.length)) {
    const notice = add(byId("outliers"), "div", { className: "notice flagged" });
    add(notice, "strong", { textContent: `${scan} is an outlier in its cohort: ` });
    for (const [text, figure, label] of ratings.scans[scan].outliers) {
      const link = add(notice, figure ? "a" : "span", { textContent: text, className: "place" });
      if (figure) Object.assign(Object.assign(link, { href: `#${scan}-volumes` }).dataset, { scan, figure, label });
    }
  }
}

const actions = { n: () => go(1), b: () => go(-1), s: () => ratings.save(), c: () => byId("note").focus() };
for (const button of byId("verdicts").children) {
  actions[button.value[0]] = () => rate({ rating: button.value });
  button.onclick = () => rate({ rating: ratings.of(current).rating === button.value ? null : button.value });
}
onKeys(actions);
Object.assign(byId("note"), {
  oninput: ({ target }) => rate({ note: target.value }),
  onkeydown: ({ target, key, isComposing }) => void (["Enter", "Escape"].includes(key) && !isComposing && target.blur()),
});
for (const [id, key] of Object.entries({ next: "n", back: "b", save: "s" })) byId(id).onclick = actions[key];
for (const button of byId("sessions").children) button.onclick = () => switchTo(button.value);
addEventListener("click", follow);
addEventListener("hashchange", selectByAddress);
byId("rating").hidden = byId("sessions").hidden = false;
selectByAddress();
ratings.loaded.then(showCohort);
