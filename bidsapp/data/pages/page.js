const byId = (id) => document.getElementById(id);
const jsonOf = (id) => JSON.parse(byId(id).textContent);
const byName = new Intl.Collator("en", { numeric: true }).compare;
// As Python rounds the tables' numbers.
const fixed = (value, digits) => (Math.abs(value * 2 ** (digits + 1)) % 2 === 1 ? evenly(value, digits) : value).toFixed(digits);
const evenly = (half, digits) => (2 * Math.round((half * 10 ** digits) / 2)) / 10 ** digits;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function add(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A page that was opened from a file may load scripts, and no other data.
function loadScript(path, query = "") {
  return new Promise((resolve, reject) => {
    const script = add(document.head, "script", { src: encodeURI(path) + query });
    script.onload = () => {
      script.remove();
      if (script.content?.format_version === 1) resolve(script.content);
      else reject(new Error(`${path} is damaged, or was written by a newer anatseg`));
    };
    script.onerror = () => reject(new Error(`${path} is missing`));
  });
}

// A key that is held down repeats only if it is named in `repeating`.
function onKeys(actions, repeating = []) {
  addEventListener("keydown", (event) => {
    const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
    const typing = event.target.matches("input[type=text], input[type=search]");
    if (typing || event.ctrlKey || event.metaKey || event.altKey || !actions[key]) return;
    if ((event.repeat && !repeating.includes(key)) || actions[key](event) !== false) event.preventDefault();
  });
}
