// A camera's picture on a canvas, which two fingers or the buttons zoom and move.

import { $, ask } from "./common.js";

const MAX_ZOOM = 16;

// Fetches a line of JSON with an image after it, and returns the former with `bitmap` added.
export async function getPicture(path, seconds = 40) {
  const bytes = new Uint8Array(await (await ask(path, {}, seconds)).arrayBuffer());
  const end = bytes.indexOf(10), image = bytes.subarray(end + 1);
  // A camera's geometry refers to its sensor, so the browser must not find an EXIF rotation.
  const head = new TextDecoder("latin1").decode(image.subarray(0, 1 << 16));
  const exif = image[0] === 0xff ? head.search(/\xff\xe1..Exif/s) : -1;
  if (exif >= 0) image[exif + 4] = 0;
  return { ...JSON.parse(new TextDecoder().decode(bytes.subarray(0, end))), bitmap: await createImageBitmap(new Blob([image])) };
}

// Strokes the context's path in a colour with a black edge, so that it shows on any sky.
export function strokeOutlined(context, colour, pixel) {
  for (const [style, width] of [["#000", 4], [colour, 2]]) {
    Object.assign(context, { strokeStyle: style, lineWidth: width * pixel, lineJoin: "round" }).stroke();
  }
}

// Draws the horizon's circle, with a cross at its centre.
export function drawHorizon(context, { bitmap: { width, height }, horizon }, pixel) {
  const [x, y] = [horizon.center[0] * width, horizon.center[1] * height];
  context.beginPath();
  context.ellipse(x, y, horizon.radius[0] * width, horizon.radius[1] * height, 0, 0, 2 * Math.PI);
  for (const [right, down] of [[9 * pixel, 0], [0, 9 * pixel]]) {
    context.moveTo(x - right, y - down);
    context.lineTo(x + right, y + down);
  }
  strokeOutlined(context, "#ffcd00", pixel);
}

// Shows `picture.bitmap`. Positions are in its pixels, and `pixel` is how many of them one CSS pixel covers.
//
// `overlay(context, pixel)` draws over it. While `brush` is set, one finger does not move the picture,
// but calls the brush's `begin(x, y, pixel)` and `move(x, y)`. A second finger calls its `cancel()`.
export class Viewer {
  picture = null;
  brush = null;
  onZoom = () => {};
  zoom = 1;
  #left = 0;  // The view's corner, in shares of the picture.
  #top = 0;
  #fingers = new Map();
  #painting = false;

  constructor(canvas, overlay) {
    Object.assign(this, { canvas, overlay });
    canvas.addEventListener("pointerdown", (event) => this.#press(event));
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    for (const name of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(name, (event) => this.#fingers.delete(event.pointerId));
    }
    // A quick stroke would otherwise count as a fling, and the browser would swallow the next tap.
    canvas.addEventListener("touchmove", (event) => (this.brush || this.zoom > 1) && event.preventDefault(), { passive: false });
    $("zoom-in").addEventListener("click", () => this.#shift(2, [0.5, 0.5]));
    $("zoom-out").addEventListener("click", () => this.#shift(0.5, [0.5, 0.5]));
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  // The part that is in view, as [x, y, width, height].
  get region() {
    const { width, height } = this.picture.bitmap;
    return [this.#left * width, this.#top * height, width / this.zoom, height / this.zoom];
  }

  get pixel() {
    return this.region[2] / this.canvas.clientWidth;
  }

  show(picture) {
    this.picture?.bitmap.close();
    this.picture = picture;
    this.canvas.style.aspectRatio = `${picture.bitmap.width} / ${picture.bitmap.height}`;
    this.draw();
  }

  draw() {
    const { canvas, picture } = this, context = canvas.getContext("2d");
    if (!picture || !canvas.clientWidth) return;
    const [x, y, width, height] = this.region;
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.width * height / width);
    context.scale(canvas.width / width, canvas.height / height);
    context.translate(-x, -y);
    context.drawImage(picture.bitmap, 0, 0);
    this.overlay(context, this.pixel);
  }

  // Returns a pointer's place in shares of the canvas.
  #placeOf({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    return [(clientX - box.left) / box.width, (clientY - box.top) / box.height];
  }

  #inPicture([across, down]) {
    const [x, y, width, height] = this.region;
    return [x + across * width, y + down * height];
  }

  #press(event) {
    if (!this.picture || event.button) return;
    this.canvas.setPointerCapture(event.pointerId);
    if (this.#fingers.size && this.#painting) this.brush.cancel();
    this.#painting = Boolean(this.brush) && !this.#fingers.size;
    this.#fingers.set(event.pointerId, this.#placeOf(event));
    if (this.#painting) this.brush.begin(...this.#inPicture(this.#placeOf(event)), this.pixel);
  }

  #drag(event) {
    if (!this.#fingers.has(event.pointerId)) return;
    const before = this.#grip();
    this.#fingers.set(event.pointerId, this.#placeOf(event));
    const after = this.#grip();
    if (this.#painting) this.brush.move(...this.#inPicture(after.middle));
    else this.#shift(before.spread && after.spread ? after.spread / before.spread : 1, before.middle, after.middle);
  }

  // Returns the point between the first two fingers, and how far apart they are.
  #grip() {
    const [first, second = first] = this.#fingers.values();
    const middle = first.map((value, n) => (value + second[n]) / 2);
    return { middle, spread: Math.hypot(first[0] - second[0], first[1] - second[1]) };
  }

  // Zooms by a factor, and moves what was at the place `from` to the place `to`.
  #shift(factor, from, to = from) {
    if (!this.picture) return;
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MAX_ZOOM);
    [this.#left, this.#top] = [this.#left, this.#top].map((corner, n) =>
      Math.min(Math.max(corner + from[n] / this.zoom - to[n] / zoom, 0), 1 - 1 / zoom));
    this.zoom = zoom;
    this.canvas.classList.toggle("zoomed", zoom > 1);
    $("zoom").textContent = `${+zoom.toFixed(1)}×`;
    this.draw();
    this.onZoom();
  }
}
