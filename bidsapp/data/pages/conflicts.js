// Where ratings.tsv and this browser disagree, and the user has to say which is right.
const MAX_CONFLICTS = 10;

function showConflicts(ratings, scans) {
  const inWords = ({ rating, note }) => `${rating ?? "no rating"}${tidy(note) ? ` (${tidy(note)})` : ""}`;
  const lines = scans.slice(0, MAX_CONFLICTS).map((scan) => [
    `Conflict: ratings.tsv has ${inWords(ratings.filed(scan))} for ${scan}, and this browser had ${inWords(ratings.store.entries[scan])}.`,
    [scan],
  ]);
  if (scans.length > 1) lines.push([`For all ${scans.length} conflicts:`, scans]);
  // Drawing replaces the buttons, so it must not happen under a click that only brought the focus.
  const element = byId("conflicts"), now = JSON.stringify(lines);
  if (element.shown === now) return;
  Object.assign(element, { shown: now, hidden: !lines.length }).replaceChildren();
  for (const [text, meant] of lines) {
    const line = add(element, "p", { textContent: `${text} ` });
    add(line, "button", { textContent: "Keep the file's", onclick: () => ratings.resolve(meant, false) });
    add(line, "button", { textContent: "Use this browser's", onclick: () => ratings.resolve(meant, true) });
  }
}
