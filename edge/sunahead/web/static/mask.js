// Painting the mask of what is not sky.

import { $, ask, percent, post, showOutcome } from "./common.js";
import { loadStatus } from "./site.js";
import { Viewer, drawHorizon, getPicture } from "./viewer.js";

const SIDE = 768;  // The longer side of the painted mask, in pixels.
const RED = [255, 30, 60];

// The layer is opaque where the mask hides the frame. It is what `steps` leave, when done in order.
const layer = document.createElement("canvas"), paint = layer.getContext("2d");
const viewer = new Viewer($("view"), drawLayer);
let steps = [], savedStep = null, tool = "paint";

function drawLayer(context, pixel) {
  context.globalAlpha = 0.55;
  context.drawImage(layer, 0, 0, viewer.picture.bitmap.width, viewer.picture.bitmap.height);
  context.globalAlpha = 1;
  drawHorizon(context, viewer.picture, pixel);
}

// A step is either a whole layer as `pixels`, or a stroke through `points`.
function perform({ pixels, points, width, erases }) {
  if (pixels) return paint.putImageData(pixels, 0, 0);
  Object.assign(paint, { lineWidth: width, lineCap: "round", lineJoin: "round", strokeStyle: `rgb(${RED})` });
  paint.globalCompositeOperation = erases ? "destination-out" : "source-over";
  paint.beginPath();
  paint.moveTo(points[0][0] - 0.01, points[0][1]);  // A tap then leaves a dot.
  for (const point of points) paint.lineTo(...point);
  paint.stroke();
}

const isChanged = () => steps.length > 0 && steps.at(-1) !== savedStep;

function update() {
  viewer.draw();
  $("undo").disabled = steps.length < 2;
  $("save").disabled = !isChanged();
}

function add(step) {
  steps.push(step);
  perform(step);
  showOutcome("outcome", "");
  update();
}

function undo() {
  steps.pop();
  steps.slice(steps.findLastIndex((step) => step.pixels)).forEach(perform);
  update();
}

const toLayer = (pixels) => pixels * layer.width / viewer.picture.bitmap.width;
const brush = {
  begin: (x, y, pixel) => add({ points: [[x, y].map(toLayer)], width: toLayer($("size").value * pixel), erases: tool === "erase" }),
  move(x, y) {
    const stroke = steps.at(-1);
    stroke.points.push([x, y].map(toLayer));
    perform({ ...stroke, points: stroke.points.slice(-2) });
    viewer.draw();
  },
  cancel: undo,
};

function chooseTool(name) {
  tool = name;
  viewer.brush = name === "move" ? null : brush;
  for (const button of $("tools").children) button.setAttribute("aria-pressed", button.id === name);
}

function sheet() {
  return Object.assign(document.createElement("canvas"), { width: layer.width, height: layer.height }).getContext("2d");
}

// Fetches a mask that is white for sky, and lays it down as one step.
async function load(which) {
  const context = sheet(), image = await (await ask(`page/mask/${which}`, {}, 60)).blob();
  context.drawImage(await createImageBitmap(image), 0, 0, layer.width, layer.height);
  const pixels = context.getImageData(0, 0, layer.width, layer.height), { data } = pixels;
  for (let red = 0; red < data.length; red += 4) data.set([...RED, data[red] < 128 ? 255 : 0], red);
  add({ pixels });
}

async function save() {
  const context = sheet(), step = steps.at(-1);
  const pixels = paint.getImageData(0, 0, layer.width, layer.height), { data } = pixels;
  for (let red = 0; red < data.length; red += 4) {
    data.fill(data[red + 3] < 128 ? 255 : 0, red, red + 3);
    data[red + 3] = 255;
  }
  context.putImageData(pixels, 0, 0);
  showOutcome("outcome", "Saving…");
  const { open_sky } = await post("page/mask", await new Promise((resolve) => context.canvas.toBlob(resolve)));
  savedStep = step;
  update();
  showOutcome("outcome", `Saved. It leaves ${percent(open_sky)} of the sky, from the next forecast on.`, "good");
}

async function start() {
  const { calibration } = await loadStatus();
  $("camera").hidden = !calibration;
  $("no-camera").hidden = Boolean(calibration);
  if (!calibration) return;
  const picture = await getPicture("page/mask/frame"), { width, height } = picture.bitmap;
  [layer.width, layer.height] = [width, height].map((side) => Math.round(side * SIDE / Math.max(width, height)));
  await load("present");
  savedStep = steps[0];
  viewer.show(picture);
  chooseTool("paint");
  $("proposed").disabled = $("clear").disabled = false;
  update();
  // With no mask yet, the proposed one is the better start, if the device has seen enough for one.
  if (!picture.has_mask) await load("proposed").then(() => showOutcome("outcome", "This is the proposed mask. It is not saved yet."), () => {});
}

const reporting = (action) => () => action().catch((error) => showOutcome("outcome", error.message, "bad"));
for (const button of $("tools").children) button.addEventListener("click", () => chooseTool(button.id));
$("undo").addEventListener("click", undo);
$("clear").addEventListener("click", () => add({ pixels: new ImageData(layer.width, layer.height) }));
$("proposed").addEventListener("click", reporting(() => load("proposed")));
$("save").addEventListener("click", reporting(save));
addEventListener("beforeunload", (event) => isChanged() && event.preventDefault());
reporting(start)();
