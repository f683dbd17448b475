// A scan's voxels, as bidsapp/reports/viewer.py packs them.
const bytesOf = (text) => {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let n = 0; n < bytes.length; n++) bytes[n] = binary.charCodeAt(n);
  return bytes;
};

async function unpackImage(text, [count, height, width]) {
  const sheet = await createImageBitmap(new Blob([bytesOf(text)], { type: "image/jpeg" }));
  const canvas = Object.assign(document.createElement("canvas"), { width: sheet.width, height: sheet.height });
  const context = canvas.getContext("2d", { willReadFrequently: true });
  context.drawImage(sheet, 0, 0);
  const shades = new Uint8Array(count * height * width), across = sheet.width / width;
  for (let plane = 0, at = 0; plane < count; plane++) {
    const { data } = context.getImageData((plane % across) * width, Math.floor(plane / across) * height, width, height);
    for (let n = 0; n < data.length; n += 4) shades[at++] = data[n];
  }
  return shades;
}

const inflate = (text) => new Response(new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();

// Three columns of whole numbers.
async function unpackRows(text) {
  const bytes = new Uint8Array(await inflate(text)), size = bytes.length / 4, count = size / 3;
  return [0, 1, 2].map((column) => {
    const values = new Int32Array(count);
    for (let n = 0, at = column * count, value = 0; n < count; n++, at++) {
      const step = bytes[at] | (bytes[at + size] << 8) | (bytes[at + 2 * size] << 16) | (bytes[at + 3 * size] << 24);
      values[n] = value += (step >>> 1) ^ -(step & 1);
    }
    return values;
  });
}

async function unpackOutlines(layer) {
  const faces = await Promise.all(layer.faces.map(unpackRows));
  const labels = [null, ...layer.labels.map(([name, colour]) => ({ name, colour, mm3: null }))];
  const meshes = layer.meshes.map(async (mesh) => ({ label: labels[mesh.label], points: await unpackRows(mesh.points), faces: faces[mesh.faces] }));
  return { ...layer, labels, meshes: await Promise.all(meshes), voxels: new Uint8Array(), outlined: true, scale: [] };
}

async function unpackLayer(layer) {
  const buffer = await inflate(layer.voxels);
  const labels = [null, ...layer.labels.map(([name, colour, mm3]) => ({ name, colour, mm3 }))];
  return { ...layer, labels, voxels: new (labels.length > 256 ? Uint16Array : Uint8Array)(buffer) };
}

class Voxels {
  static async load(path) {
    const { shape, affine, images, layers, outlines = [] } = await loadScript(path);
    const unpacked = Object.entries(images).map(async ([name, text]) => ({ name, shades: await unpackImage(text, shape) }));
    return Object.assign(new Voxels(), {
      shape,
      affine,
      strides: [shape[1] * shape[2], shape[2], 1],
      zooms: shape.map((_, axis) => Math.hypot(...affine.map((row) => row[axis]))),
      layers: await Promise.all([...layers.map(unpackLayer), ...outlines.map(unpackOutlines)]),
      images: await Promise.all(unpacked),
    });
  }

  offset(voxel) {
    return voxel.reduce((sum, index, axis) => sum + index * this.strides[axis], 0);
  }

  world(voxel) {
    return this.affine.map((row) => voxel.reduce((sum, index, axis) => sum + index * row[axis], row[3]));
  }

  labelsAt(voxel) {
    return this.layers.map((layer) => layer.labels[layer.voxels[this.offset(voxel)]]);
  }

  // A voxel well inside a label, which its centroid need not be: in its fullest axial slice, the
  // one with most of the label around it.
  find(layer, name) {
    const wanted = layer.labels.findIndex((label) => label?.name === name), { voxels } = layer;
    const [across, up] = this.strides, slices = Array.from({ length: up }, () => []);
    for (let at = -1; (at = voxels.indexOf(wanted, at + 1)) >= 0; ) slices[at % up].push(at);
    let best = null, most = 0;
    for (const at of slices.reduce((a, b) => (b.length > a.length ? b : a))) {
      let around = 0;
      for (let x = -8; x <= 8; x++) {
        for (let y = -8; y <= 8; y++) if (voxels[at + x * across + y * up] === wanted) around += 1 / (1 + Math.hypot(x, y));
      }
      if (around > most) [best, most] = [at, around];
    }
    return best === null ? null : this.shape.map((size, axis) => Math.floor(best / this.strides[axis]) % size);
  }
}
