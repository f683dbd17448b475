// One of the viewer's planes. It cuts `axis`; the other two run to the right and up.
class Plane {
  constructor(element, view) {
    const axis = Number(element.dataset.axis), [across, up] = [0, 1, 2].filter((other) => other !== axis);
    Object.assign(this, { element, view, axis, across, up, buffer: document.createElement("canvas") });
    this.canvas = element.querySelector("canvas");
    this.slider = element.querySelector("input");
  }

  // In CSS pixels: the size of a voxel, and where the slice's upper left corner is.
  get layout() {
    const { data: { shape, zooms }, zoom } = this.view, { centre } = this, { clientWidth, clientHeight } = this.canvas;
    const [x, y, z] = shape.map((size, axis) => size * zooms[axis]);
    const scale = zoom * Math.min(clientWidth / Math.max(x, y), clientHeight / Math.max(y, z));
    const [width, height] = [this.across, this.up].map((axis) => scale * zooms[axis]);
    const left = clientWidth / 2 - width * (centre[this.across] + 0.5);
    return { width, height, left, top: clientHeight / 2 - height * (shape[this.up] - centre[this.up] - 0.5) };
  }

  // It may lie beyond the scan.
  voxelAt(event) {
    const { width, height, left, top } = this.layout, box = this.canvas.getBoundingClientRect();
    const voxel = [...this.view.voxel];
    voxel[this.across] = Math.floor((event.clientX - box.left - left) / width);
    voxel[this.up] = this.view.data.shape[this.up] - 1 - Math.floor((event.clientY - box.top - top) / height);
    return voxel;
  }

  // In rows from the top.
  slice(values) {
    const { data: { shape, strides }, voxel } = this.view, columns = shape[this.across], rows = shape[this.up];
    const slice = new values.constructor(columns * rows);
    for (let row = 0; row < rows; row++) {
      const start = voxel[this.axis] * strides[this.axis] + (rows - 1 - row) * strides[this.up];
      for (let column = 0; column < columns; column++) slice[row * columns + column] = values[start + column * strides[this.across]];
    }
    return slice;
  }

  paint(context, slice, palette, smooth) {
    const { shape } = this.view.data, picture = new ImageData(shape[this.across], shape[this.up]);
    new Uint32Array(picture.data.buffer).set(Uint32Array.from(slice, (value) => palette[value]));
    Object.assign(this.buffer, { width: picture.width, height: picture.height }).getContext("2d").putImageData(picture, 0, 0);
    const { width, height, left, top } = this.layout;
    context.imageSmoothingEnabled = smooth;
    context.drawImage(this.buffer, left, top, width * picture.width, height * picture.height);
  }

  // Along the voxels' edges. A border takes the colour of the label that is listed later.
  outline(context, slice, layer) {
    const { width, height, left, top } = this.layout, columns = this.view.data.shape[this.across], paths = new Map();
    const edge = (a, b, column, row, right, down) => {
      if (a === b || (layer.scale.length && a && b)) return;
      const colour = layer.labels[Math.max(a, b)].colour || layer.labels[Math.min(a, b)]?.colour;
      if (!colour) return;
      if (!paths.has(colour)) paths.set(colour, new Path2D());
      paths.get(colour).moveTo(left + width * column, top + height * row);
      paths.get(colour).lineTo(left + width * (column + right), top + height * (row + down));
    };
    slice.forEach((value, at) => {
      const column = at % columns, row = (at - column) / columns;
      edge(value, column ? slice[at - 1] : 0, column, row, 0, 1);
      edge(value, row ? slice[at - columns] : 0, column, row, 1, 0);
      if (column === columns - 1) edge(value, 0, columns, row, 0, 1);
      if (at + columns >= slice.length) edge(value, 0, column, row + 1, 1, 0);
    });
    for (const [colour, path] of paths) Object.assign(context, { strokeStyle: colour }).stroke(path);
  }

  // Where the plane cuts a mesh, whose points are in `steps` to a voxel.
  cut(context, { label, points, faces }, steps) {
    const { width, height, left, top } = this.layout, { voxel, data } = this.view, path = new Path2D();
    // No point lies in the plane itself.
    const level = voxel[this.axis] * steps + 0.01, [depths, across, up] = [this.axis, this.across, this.up].map((axis) => points[axis]);
    const meet = (a, b) => {
      const share = (level - depths[a]) / (depths[b] - depths[a]), at = (values) => (values[a] + share * (values[b] - values[a])) / steps;
      return [left + width * (at(across) + 0.5), top + height * (data.shape[this.up] - at(up) - 0.5)];
    };
    for (let face = 0; face < faces[0].length; face++) {
      const a = faces[0][face], b = faces[1][face], c = faces[2][face];
      const ab = depths[a] < level !== depths[b] < level, bc = depths[b] < level !== depths[c] < level;
      if (!ab && !bc) continue;
      path.moveTo(...(ab ? meet(a, b) : meet(c, a)));
      path.lineTo(...(bc ? meet(b, c) : meet(c, a)));
    }
    Object.assign(context, { strokeStyle: label.colour, lineCap: "round" }).stroke(path);
  }

  get crossing() {
    const { width, height, left, top } = this.layout, { voxel, data } = this.view;
    return [left + width * (voxel[this.across] + 0.5), top + height * (data.shape[this.up] - voxel[this.up] - 0.5)];
  }

  get showsCrosshair() {
    const [x, y] = this.crossing;
    return x > 0 && x < this.canvas.clientWidth && y > 0 && y < this.canvas.clientHeight;
  }

  crosshair(context) {
    const [x, y] = this.crossing, far = 1e4, gap = 9;
    context.strokeStyle = "#5dff9d99";
    context.stroke(new Path2D(`M${x - gap} ${y}h${-far}M${x + gap} ${y}h${far}M${x} ${y - gap}v${-far}M${x} ${y + gap}v${far}`));
  }

  draw() {
    const { data, voxel, image, layer, hidden, outlined, brightness, opacity } = this.view, { canvas } = this;
    Object.assign(this.slider, { max: data.shape[this.axis] - 1, value: voxel[this.axis] });
    this.element.querySelector("output").textContent = `${voxel[this.axis] + 1} / ${data.shape[this.axis]}`;
    this.element.classList.toggle("active", this.view.active === this);
    Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: canvas.clientHeight * devicePixelRatio });
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const greys = Array.from({ length: 256 }, (_, shade) => 0xff000000 + 0x010101 * Math.min(Math.round(shade * brightness), 255));
    this.paint(context, this.slice(image.shades), greys, true);
    if (hidden) return;
    if (layer.meshes) {
      for (const mesh of layer.meshes) this.cut(context, mesh, layer.steps);
    } else if (outlined) {
      this.outline(context, this.slice(layer.voxels), layer);
    } else {
      context.globalAlpha = opacity;
      this.paint(context, this.slice(layer.voxels), layer.labels.map((label) => this.pixelOf(label?.colour)), false);
      context.globalAlpha = 1;
    }
    this.crosshair(context);
  }

  // Red is a pixel's lowest byte.
  pixelOf(colour) {
    return colour ? parseInt(`ff${colour.slice(5, 7)}${colour.slice(3, 5)}${colour.slice(1, 3)}`, 16) : 0;
  }
}
