// ratings.tsv, as anatseg last read it, is the truth. The browser holds what is not in it yet.
// An entry has a `rating`, a `note`, the rows that it has `seen` in the file or saved itself, and
// whether it is `saved`. Once it has been, `file` tells which ratings.tsv the folder had then.
const NO_RATING = { rating: null, note: null };
// Stands in for an entry that the file has taken over, so that no other tab brings that back.
const SETTLED = { ...NO_RATING, seen: [], saved: true, settled: true };
const ORDER = "order";
const tidy = (text) => (text ?? "").split(/[\s\x1c-\x1f\x85]+/).filter(Boolean).join(" ");
const signature = (entry) => `${entry.rating ?? ""} ${tidy(entry.note)}`;

// As bidsapp/tables.py writes one: a spreadsheet would run text that starts like a formula.
function cell(value) {
  const text = tidy(value).replace(/^(?='*[=+@-])/, "'") || "n/a";
  return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
}

class Ratings {
  // `list` serves until the folder's own is loaded.
  constructor(paths, changed, list = {}) {
    Object.assign(this, { paths, changed, store: new Store("."), waiting: [], loads: 0, shownLoad: 0 });
    this.list = { scans: {}, ratings: {}, ...list };
    this.store.mark();
    this.store.merge();
    this.frame = add(document.body, "iframe", { hidden: true, src: paths.store, onload: () => this.share() });
    addEventListener("message", ({ source, data }) => {
      if (source !== this.frame.contentWindow) return;
      this.store.merge(data.entries);
      this.answers = true;
      this.waiting[data.number]?.();
      changed();
    });
    for (const name of ["storage", "focus", "pageshow"]) addEventListener(name, () => this.refresh());
    this.loaded = this.load();
  }

  // The group level may have run since the page was opened.
  async load() {
    const number = ++this.loads;
    const list = await loadScript(this.paths.list, `?${Date.now()}-${number}`).catch(() => null); // a page that was copied away has none
    if (list && number > this.shownLoad) {
      Object.assign(this, { list, shownLoad: number });
      this.store.merge();
      for (const scan of this.held) if (this.stateOf(scan) === "filed") this.put(scan, SETTLED);
      this.store.merge();
    }
    this.changed();
  }

  async refresh() {
    await this.load();
    await this.share();
  }

  // Resolves once the other pages can see what this one has.
  share() {
    const message = { key: this.store.key, entries: this.store.merge(), number: this.waiting.length };
    this.frame.contentWindow.postMessage(message, "*");
    this.changed();
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      setTimeout(resolve, this.answers ? 3000 : 300);
    });
  }

  put(name, entry) {
    this.store.entries[name] = { ...entry, time: Math.max(Date.now(), (this.store.entries[name]?.time ?? 0) + 1) };
  }

  get held() {
    return Object.keys(this.store.entries).filter((name) => name !== ORDER && !this.store.entries[name].settled);
  }

  filed(scan) {
    return this.list.ratings[scan] ?? NO_RATING;
  }

  // "filed" if the file says all there is; "unsaved"; "saved" while on its way to the folder; or "conflict".
  stateOf(scan) {
    const own = this.store.entries[scan], { file } = this.list, row = signature(this.filed(scan));
    if (!own || own.settled) return "filed";
    const agrees = signature(own) === row, known = !this.list.ratings[scan] || own.seen.includes(row);
    // Earlier releases did not note the file, so for their entries its date has to tell.
    const replaced = own.file === undefined ? !own.saved || file?.modified > own.time : own.file !== (file?.stamp ?? null);
    if (agrees && replaced) return "filed";
    if (!own.saved) return agrees || known ? "unsaved" : "conflict";
    return !replaced && (agrees || known) ? "saved" : "conflict";
  }

  all(...states) {
    return this.held.filter((scan) => states.includes(this.stateOf(scan))).sort(byName);
  }

  // In a conflict, the file's.
  of(scan) {
    return ["unsaved", "saved"].includes(this.stateOf(scan)) ? this.store.entries[scan] : this.filed(scan);
  }

  set(scan, change) {
    this.store.merge();
    const { rating, note, seen = [], file } = { ...this.of(scan), ...change };
    this.put(scan, { rating, note, seen: [...new Set([...seen, signature(this.filed(scan))])], saved: false, file });
    return this.share();
  }

  resolve(scans, keepsOwn) {
    this.store.merge();
    for (const scan of scans.filter((scan) => this.stateOf(scan) === "conflict")) {
      const { rating, note } = this.store.entries[scan];
      this.put(scan, keepsOwn ? { rating, note, seen: [signature(this.filed(scan))], saved: false } : SETTLED);
    }
    this.share();
  }

  // The scans as the cohort's table was last sorted and filtered, or else as the group level ranks them.
  get order() {
    const { order, ranking } = this.list, own = this.store.entries[ORDER];
    return own && own.ranking === ranking ? own.scans : order;
  }

  setOrder(scans, ranking) {
    this.store.merge();
    this.put(ORDER, { scans, ranking });
    this.share();
  }

  get summary() {
    if (!this.store.works) return "This browser keeps no ratings: save them before you leave the page.";
    const scans = Object.keys(this.list.scans), rated = scans.filter((scan) => this.of(scan).rating);
    const conflicts = this.all("conflict").length;
    return `${rated.length} of ${scans.length} rated, ${this.all("unsaved").length} unsaved${conflicts ? `, ${conflicts} in conflict` : ""}`;
  }

  async save() {
    await this.refresh();
    const lines = ["participant_id\tsession_id\trating\tnote"];
    for (const scan of [...new Set([...Object.keys(this.list.ratings), ...this.held])].sort(byName)) {
      const [subject, session] = scan.split("_"), { rating, note } = this.of(scan);
      if (rating || tidy(note)) lines.push([subject, session, rating, note].map(cell).join("\t"));
    }
    const file = new Blob([lines.join("\n"), "\n"], { type: "text/tab-separated-values" });
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "ratings.tsv" }).click();
    for (const scan of this.all("unsaved", "saved")) {
      const own = this.store.entries[scan];
      this.put(scan, { ...own, seen: [...new Set([...own.seen, signature(own)])], saved: true, file: this.list.file?.stamp ?? null });
    }
    this.share();
  }
}
