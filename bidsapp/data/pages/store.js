// The ratings that this browser has been given for one output folder, by scan.
// Chromium gives all local files one storage, so the key names the folder.
// A page leaves this mark, by which the sharing page sees whether it has the same storage.
const PAGE_MARK = "anatseg page";

class Store {
  constructor(folder) {
    this.key = `anatseg ratings 1 ${decodeURIComponent(new URL(folder, location.href).pathname)}`;
    this.entries = {};
    this.works = true;
  }

  mark() {
    try {
      localStorage.setItem(PAGE_MARK, "1");
    } catch {
      this.works = false;
    }
  }

  // Of two entries for a scan the later wins, so that tabs never undo each other.
  merge(entries = {}) {
    const take = (others) => {
      for (const [scan, entry] of Object.entries(others)) {
        if (!(this.entries[scan]?.time >= entry.time)) this.entries[scan] = entry;
      }
    };
    take(entries);
    try {
      const stored = JSON.parse(localStorage.getItem(this.key) ?? "{}");
      take(stored);
      if (Object.entries(this.entries).some(([scan, entry]) => stored[scan]?.time !== entry.time)) {
        localStorage.setItem(this.key, JSON.stringify(this.entries));
      }
    } catch {
      this.works = false;
    }
    return this.entries;
  }
}
