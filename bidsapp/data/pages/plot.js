// A measure against age or head size, with a point for each scan.
const PLOT = { width: 1000, height: 360, left: 64, right: 16, top: 12, bottom: 44 };

function addShape(parent, tag, attributes, text = "") {
  const shape = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  return shape;
}

// Round ticks around the values, and the place of a value between `start` and `end`.
function axisFor(values, start, end) {
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const span = high - low || Math.abs(high) / 5 || 1, power = 10 ** Math.floor(Math.log10(span / 8));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= span / 8);
  const first = Math.floor((low - span / 50) / step), last = Math.ceil((high + span / 50) / step);
  const ticks = Array.from({ length: last - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(10)));
  return { ticks, place: (value) => start + ((end - start) * (value / step - first)) / (last - first) };
}

// Points have `x`, `y`, `kind`, `title` and `href`. The first are drawn on top.
function drawPlot(svg, points, xTitle, yTitle) {
  const { width, height, left, right, top, bottom } = PLOT, floor = height - bottom;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.replaceChildren();
  if (!points.length) return addShape(svg, "text", { x: width / 2, y: height / 2 }, "No scan has both values.");
  const x = axisFor(points.map((point) => point.x), left, width - right);
  const y = axisFor(points.map((point) => point.y), floor, top);
  for (const tick of x.ticks) {
    addShape(svg, "path", { d: `M${x.place(tick)} ${top}V${floor}` });
    addShape(svg, "text", { x: x.place(tick), y: floor + 16 }, tick);
  }
  for (const tick of y.ticks) {
    addShape(svg, "path", { d: `M${left} ${y.place(tick)}H${width - right}` });
    addShape(svg, "text", { x: left - 6, y: y.place(tick) + 4, class: "end" }, tick);
  }
  addShape(svg, "text", { x: (left + width) / 2, y: height - 6 }, xTitle);
  addShape(svg, "text", { transform: `translate(12 ${floor / 2}) rotate(-90)` }, yTitle);
  const r = points.length > 1000 ? 2 : 4;
  for (const point of [...points].reverse()) {
    const link = addShape(svg, "a", { href: point.href });
    addShape(addShape(link, "circle", { cx: x.place(point.x), cy: y.place(point.y), r, class: point.kind }), "title", {}, point.title);
  }
}
