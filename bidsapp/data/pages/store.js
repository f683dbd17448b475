// The ratings that this browser has been given for one output folder, by scan.
// Chromium gives all local files one storage, so the key names the folder.
class Store {
  constructor(folder) {
    this.key = `anatseg ratings 1 ${decodeURIComponent(new URL(folder, location.href).pathname)}`;
    this.entries = {};
    this.works = true;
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
      take(JSON.parse(localStorage.getItem(this.key) ?? "{}"));
      localStorage.setItem(this.key, JSON.stringify(Object.fromEntries(Object.entries(this.entries).sort())));
    } catch {
      this.works = false;
    }
    return this.entries;
  }
}
