// Ratings: those of ratings.tsv as the group level last read it, and over them this browser's.
const NO_RATING = { rating: null, note: null };
const tidy = (text) => (text ?? "").split(/[\s\x1c-\x1f\x85]+/).filter(Boolean).join(" ");
const signature = (entry) => `${entry.rating ?? ""} ${tidy(entry.note)}`;

// As bidsapp/tables.py writes one: a spreadsheet would run text that starts like a formula.
function cell(value) {
  const text = tidy(value).replace(/^(?='*[=+@-])/, "'") || "n/a";
  return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
}

class Ratings {
  constructor(paths, changed, filed = {}) {
    Object.assign(this, { changed, store: new Store("."), scans: {}, filed, waiting: [] });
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
    for (const name of ["storage", "focus", "pageshow"]) addEventListener(name, () => this.share());
    this.loaded = loadScript(paths.list).then(
      ({ scans, ratings, cohort }) => Object.assign(this, { scans, filed: ratings, cohort }),
      () => {}, // a page that was copied away has no other scans
    ).then(changed);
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

  // A row that this browser has neither seen nor saved was made elsewhere, and so is the later.
  of(scan) {
    const own = this.store.entries[scan], filed = this.filed[scan];
    return own && (!filed || own.seen.includes(signature(filed))) ? own : filed ?? NO_RATING;
  }

  set(scan, change) {
    const { rating, note } = { ...this.of(scan), ...change };
    const earlier = this.store.merge()[scan] ?? { seen: [], time: 0 };
    const known = [this.filed[scan], change.saved && { rating, note }].filter(Boolean).map(signature);
    const seen = [...new Set([...earlier.seen, ...known])];
    this.store.entries[scan] = { rating, note, seen, saved: !!change.saved, time: Math.max(Date.now(), earlier.time + 1) };
  }

  get unsaved() {
    return Object.keys(this.store.entries).filter((scan) => this.of(scan).saved === false);
  }

  get summary() {
    if (!this.store.works) return "This browser keeps no ratings: save them before you leave the page.";
    const scans = Object.keys(this.scans), rated = scans.filter((scan) => this.of(scan).rating);
    return `${rated.length} of ${scans.length} rated, ${this.unsaved.length} unsaved`;
  }

  async save() {
    await this.loaded;
    await this.share();
    const lines = ["participant_id\tsession_id\trating\tnote"];
    for (const scan of Object.keys({ ...this.filed, ...this.store.entries }).sort(byName)) {
      const [subject, session] = scan.split("_"), { rating, note } = this.of(scan);
      if (rating || tidy(note)) lines.push([subject, session, rating, note].map(cell).join("\t"));
    }
    const file = new Blob([lines.join("\n"), "\n"], { type: "text/tab-separated-values" });
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "ratings.tsv" }).click();
    for (const scan of this.unsaved) this.set(scan, { saved: true });
    this.share();
  }
}
