// The subject's page: the scan that is being checked, its rating, and the way to the next.
const { viewers, paths } = jsonOf("scans");
const viewer = new Viewer(), ratings = new Ratings(paths, () => showRating());
const subjectOf = (scan) => scan.split("_")[0];
// The scan in the viewer; the one whose note has the focus; and one on another page that N has led to.
let viewed, noted, leaving, opened;

// Without a cohort's table, subjects with a flag come first. Their sessions stay together.
function queue() {
  const known = { ...viewers, ...ratings.list.scans }, scans = Object.keys(known);
  const flagged = new Set(scans.filter((scan) => known[scan]?.flagged).map(subjectOf));
  scans.sort((a, b) => flagged.has(subjectOf(b)) - flagged.has(subjectOf(a)) || byName(a, b));
  return [...new Set([...(ratings.order ?? []), ...scans])].filter((scan) => scan in known);
}

// The scan whose figures are in the middle of the window, once the viewer has been scrolled past.
function scrolledTo() {
  const middle = innerHeight / 2, bottomOf = (id) => byId(id).getBoundingClientRect().bottom;
  if (byId("viewer").hidden ? bottomOf("sessions") > 0 : bottomOf("viewer") > middle) return null;
  return Object.keys(viewers).findLast((scan) => byId(scan).getBoundingClientRect().top < middle);
}

const current = () => leaving ?? noted ?? scrolledTo() ?? viewed;

function showRating() {
  const scan = current(), { rating, note } = ratings.of(scan);
  byId("rated").textContent = scan;
  for (const button of byId("verdicts").children) button.setAttribute("aria-pressed", button.value === rating);
  if (!noted || !byId("note").typed) byId("note").value = note ?? "";
  byId("progress").textContent = ratings.summary;
  showConflicts(ratings, ratings.all("conflict").filter((other) => other in viewers));
}

function select(scan) {
  if (scan === viewed) return opened;
  viewed = scan;
  for (const button of byId("sessions").children) button.setAttribute("aria-pressed", button.value === scan);
  opened = viewer.open(viewers[scan]);
  showRating();
  return opened;
}

function selectByAddress() {
  const named = (scan) => `${location.hash}-`.startsWith(`#${scan}-`);
  const scans = Object.keys(viewers);
  select(scans.find(named) ?? viewed ?? scans[0]);
}

function switchTo(scan) {
  history.replaceState(null, "", `#${scan}-viewer`);
  return select(scan);
}

// Keys act in the order in which they were pressed, however quickly, once the folder's list is there.
let turn = ratings.loaded;
const inTurn = (action) => void (turn = turn.then(() => void action()).catch(reportError));

// From wherever the user began, it goes round to the first scan while that leaves some unrated.
async function go(by) {
  const scans = queue(), from = current(), unrated = (scan) => scan !== from && !ratings.of(scan).rating;
  const scan = scans[scans.indexOf(from) + by] ?? (by > 0 && scans.find(unrated));
  if (!scan) return (byId("progress").textContent = `This is the ${by > 0 ? "last" : "first"} scan. ${ratings.summary}`);
  byId("note").blur();
  leaving = scan in viewers ? null : scan;
  if (!leaving) {
    switchTo(scan);
    if (scrolledTo()) scrollTo(0, 0);
    return showRating();
  }
  await ratings.share();
  if (leaving === scan) location.href = `${encodeURIComponent(subjectOf(scan))}.html#${scan}-viewer`;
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
  const { cohort, scans } = ratings.list;
  if (cohort) document.querySelector("nav strong").after(add(document.body, "a", { href: cohort, textContent: "Cohort" }));
  for (const scan of Object.keys(viewers).filter((scan) => scans[scan]?.outliers.length)) {
    const notice = add(byId("outliers"), "div", { className: "notice flagged" });
    add(notice, "strong", { textContent: `${scan} is an outlier in its cohort: ` });
    for (const [text, figure, label] of scans[scan].outliers) {
      const link = add(notice, figure ? "a" : "span", { textContent: text, className: "place" });
      if (figure) Object.assign(Object.assign(link, { href: `#${scan}-volumes` }).dataset, { scan, figure, label });
    }
  }
}

const actions = {
  n: () => inTurn(() => go(1)),
  b: () => inTurn(() => go(-1)),
  s: () => inTurn(() => ratings.save()),
  c: () => void (leaving || byId("note").focus()),
};
for (const button of byId("verdicts").children) {
  const rate = (clears) => inTurn(() => ratings.set(current(), { rating: clears ? null : button.value }));
  actions[button.value[0]] = () => rate(false);
  // Only a single click clears a rating: neither a double click nor Space does.
  button.onclick = ({ detail }) => rate(detail === 1 && button.getAttribute("aria-pressed") === "true");
}
onKeys(actions);
Object.assign(byId("note"), {
  onfocus: () => (noted = current()),
  onblur({ target }) {
    if (document.hasFocus() || document.activeElement !== target) [noted, target.typed] = [null, false];
    inTurn(showRating);
  },
  oninput({ target }) {
    const scan = noted ?? current(), note = target.value;
    target.typed = true;
    inTurn(() => ratings.set(scan, { note }));
  },
  onkeydown(event) {
    if (event.key === "Tab") event.preventDefault(); // the next letters would be rating keys
    if (["Enter", "Escape"].includes(event.key) && !event.isComposing) event.target.blur();
  },
});
for (const [id, key] of Object.entries({ next: "n", back: "b", save: "s" })) byId(id).onclick = actions[key];
for (const button of byId("sessions").children) button.onclick = () => switchTo(button.value);
addEventListener("click", follow);
// A button that kept the focus would be pressed again by Space.
addEventListener("click", ({ target, detail }) => detail && target.closest("button")?.blur());
addEventListener("hashchange", selectByAddress);
addEventListener("scroll", () => current() !== byId("rated").textContent && showRating());
addEventListener("pageshow", ({ persisted }) => persisted && (leaving = null));
byId("rating").hidden = byId("sessions").hidden = false;
new ResizeObserver(() => document.body.style.setProperty("--bar", `${byId("rating").offsetHeight}px`)).observe(byId("rating"));
selectByAddress();
ratings.loaded.then(showCohort);
