// The viewer's state and controls.
const MAX_ZOOM = 8, WHEEL_PIXELS = 40, MAX_LEGEND = 4;

class Viewer {
  constructor() {
    Object.assign(this, { element: byId("viewer"), data: null, hidden: false, zoom: 1, brightness: 1, opacity: 0.5 });
    this.planes = [...this.element.querySelectorAll(".plane")].map((element) => new Plane(element, this));
    this.active = this.planes[0];
    this.planes.forEach((plane) => this.listenTo(plane));
    for (const name of ["brightness", "opacity"]) byId(name).oninput = ({ target }) => this.update({ [name]: target.valueAsNumber });
    const buttons = {
      o: ["outline", () => this.update({ outlined: !this.outlined, hidden: false })],
      h: ["hide", () => this.update({ hidden: !this.hidden })],
      t: ["contrast", () => this.update({ image: this.after(this.data.images, this.image, 1) })],
      "+": ["closer", () => this.magnify(1.5)],
      "-": ["farther", () => this.magnify(1 / 1.5)],
    };
    const keys = { "=": buttons["+"][1] };
    for (const [key, [id, action]] of Object.entries(buttons)) byId(id).onclick = keys[key] = action;
    for (let n = 1; n <= 9; n++) keys[n] = () => this.choose(this.data.layers[n - 1] ?? this.layer);
    // These scroll the page, unless the viewer is in sight.
    const moves = { ArrowLeft: () => this.turn(-1), ArrowRight: () => this.turn(1) };
    for (const [key, by] of Object.entries({ ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10 })) moves[key] = () => this.step(this.active, by);
    for (const [key, move] of Object.entries(moves)) keys[key] = ({ target }) => this.inSight && !target.matches(".tools input") && move();
    onKeys(Object.fromEntries(Object.entries(keys).map(([key, action]) => [key, (event) => !!this.data && action(event)])), Object.keys(moves));
    addEventListener("resize", () => this.update());
  }

  after(items, item, by) {
    return items[(items.indexOf(item) + by + items.length) % items.length];
  }

  get inSight() {
    const { top, bottom } = this.active.canvas.getBoundingClientRect();
    return (top + bottom) / 2 > 0 && (top + bottom) / 2 < innerHeight;
  }

  listenTo(plane) {
    const { canvas, slider } = plane;
    let wheeled = 0;
    const point = (event) => {
      if (!this.data) return;
      if (canvas.hasPointerCapture(event.pointerId)) this.moveTo(plane.voxelAt(event), plane);
      if (this.active !== plane) this.update({ active: plane });
      this.describe(plane.voxelAt(event));
    };
    canvas.onpointerdown = (event) => {
      if (event.button === 0) canvas.setPointerCapture(event.pointerId);
      point(event);
    };
    canvas.onpointermove = point;
    canvas.onpointerup = () => this.data && !plane.showsCrosshair && this.moveTo(this.voxel);
    canvas.onpointerleave = () => this.data && this.describe(this.voxel);
    canvas.addEventListener("wheel", (event) => {
      if (!this.data) return;
      event.preventDefault();
      // A wheel sends one large step, and a touchpad many small ones.
      wheeled += event.deltaMode ? event.deltaY * WHEEL_PIXELS : event.deltaY;
      if (Math.abs(wheeled) < WHEEL_PIXELS) return;
      if (event.ctrlKey) this.magnify(1.2 ** -Math.sign(wheeled));
      else this.step(plane, -Math.sign(wheeled));
      wheeled = 0;
      this.describe(plane.voxelAt(event));
    }, { passive: false });
    slider.oninput = () => this.step(plane, slider.valueAsNumber - this.voxel[plane.axis]);
  }

  // Without a path, the scan has no viewer.
  async open(path) {
    this.path = path;
    this.data = null;
    this.element.hidden = !path;
    if (!path) return;
    this.element.className = "loading";
    byId("under").textContent = "Loading…";
    try {
      const data = await Voxels.load(path);
      if (this.path === path) this.start(data);
    } catch (error) {
      if (this.path !== path) return;
      this.element.className = "broken";
      byId("under").textContent = `The viewer cannot open this scan: ${error.message}.`;
    }
  }

  start(data) {
    const voxel = data.shape.map((size) => size >> 1);
    voxel[0] = Math.round(data.shape[0] * 0.37); // beside the midline, which shows little brain
    Object.assign(this, { data, voxel, image: data.images[0], zoom: 1 });
    this.element.className = "";
    byId("layers").replaceChildren();
    data.layers.forEach((layer, n) => {
      const button = add(byId("layers"), "button", { value: layer.name, onclick: () => this.choose(layer) });
      if (n < 9) add(button, "kbd", { textContent: n + 1 });
      button.append(layer.title);
    });
    byId("contrast").hidden = data.images.length < 2;
    this.choose(this.named(this.layer?.name) ?? this.named("structures") ?? data.layers[0]);
    this.magnify(1);
  }

  named(name) {
    return this.data?.layers.find((layer) => layer.name === name);
  }

  choose(layer) {
    const drawn = layer.labels.filter((label) => label?.colour).map(({ name, colour }) => [name, colour]);
    byId("legend").replaceChildren();
    for (const [name, colour] of drawn.length > MAX_LEGEND ? layer.scale : drawn) {
      const entry = add(byId("legend"), "span");
      add(entry, "i").style.background = colour;
      entry.append(name);
    }
    this.update({ layer, outlined: layer.outlined, hidden: false });
  }

  // An overlay, and the place of a label of any overlay. Says whether there is such an overlay.
  reveal(overlay, name) {
    const layer = this.named(overlay);
    if (!layer) return false;
    const holder = [layer, ...this.data.layers].find(({ labels }) => labels.some((label) => label?.name === name));
    const voxel = holder && this.data.find(holder, name);
    this.choose(layer);
    this.moveTo(voxel ?? this.voxel);
    if (holder && !voxel) byId("under").textContent = `${name} is nowhere in this scan.`;
    this.element.scrollIntoView({ block: "nearest" });
    return true;
  }

  // Zoomed planes follow the crosshair, but for the one that moves it, which would slip from under the pointer.
  moveTo(voxel, source) {
    this.voxel = voxel.map((index, axis) => clamp(index, 0, this.data.shape[axis] - 1));
    const centre = this.zoom > 1.01 ? this.voxel : this.data.shape.map((size) => (size - 1) / 2);
    for (const plane of this.planes) if (plane !== source) plane.centre = centre;
    this.update();
  }

  step(plane, by) {
    this.active = plane;
    this.moveTo(this.voxel.map((index, axis) => index + (axis === plane.axis ? by : 0)), plane);
  }

  turn(by) {
    this.update({ active: this.after(this.planes, this.active, by) });
  }

  // Around the crosshair.
  magnify(factor) {
    this.zoom = clamp(this.zoom * factor, 1, MAX_ZOOM);
    this.moveTo(this.voxel);
  }

  describe(voxel) {
    const { data } = this, inside = voxel.every((index, axis) => index >= 0 && index < data.shape[axis]);
    const labels = inside ? data.labelsAt(voxel) : [], own = labels[data.layers.indexOf(this.layer)];
    const others = labels.filter((label, n) => label && label !== own && !/^(mask|space|atlas)/.test(data.layers[n].name));
    const text = ({ name, mm3 }) => (mm3 === null ? name : `${name} ${fixed(mm3 / 1000, 2)} ml`);
    byId("under").replaceChildren();
    add(byId("under"), "strong", { textContent: own ? text(own) : "" });
    for (const label of others.reverse()) add(byId("under"), "span", { textContent: text(label) });
    byId("where").textContent = `${data.world(voxel).map((mm) => Math.round(mm)).join(", ")} mm`;
  }

  update(change = {}) {
    Object.assign(this, change);
    if (!this.data) return;
    for (const button of byId("layers").children) button.setAttribute("aria-pressed", button.value === this.layer.name);
    byId("outline").setAttribute("aria-pressed", this.outlined);
    byId("hide").setAttribute("aria-pressed", this.hidden);
    byId("contrast").lastChild.textContent = this.image.name;
    this.describe(this.voxel);
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.data && this.planes.forEach((plane) => plane.draw()));
  }
}
