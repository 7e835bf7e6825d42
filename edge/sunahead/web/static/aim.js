// The live view, for aiming and focusing the camera.

import { $, fillList, isKnown, percent, post, showOutcome, sleep, visible } from "./common.js";
import { measure } from "./focus.js";
import { loadStatus } from "./site.js";
import { Viewer, drawHorizon, getPicture, strokeOutlined } from "./viewer.js";

const ENDED = 410;
const OLD_SECONDS = 3;  // An older picture is said to be so, since it will not follow the hand.
const MUCH_WHITE = 0.15;  // The sun's own glare clips less of the sky than this.

const viewer = new Viewer($("view"), drawMarks);
let run = null, best = 0;  // `run` is the token of the loop that may go on.

function drawMarks(context, pixel) {
  const { bitmap: { width, height }, horizon: { center, radius, north } } = viewer.picture;
  drawHorizon(context, viewer.picture, pixel);
  if (!isKnown(north)) return;
  const angle = north * Math.PI / 180, within = (value, side) => Math.min(Math.max(value, 14 * pixel), side - 14 * pixel);
  const x = within(width * (center[0] + 0.9 * radius[0] * Math.sin(angle)), width);
  const y = within(height * (center[1] - 0.9 * radius[1] * Math.cos(angle)), height);
  context.beginPath();
  for (const [right, down] of [[-5, 7], [-5, -7], [5, 7], [5, -7]]) context.lineTo(x + right * pixel, y + down * pixel);
  strokeOutlined(context, "#fff", pixel);
}

// Draws the root of each count, so that small ones still show.
function drawHistogram(histogram) {
  const canvas = $("histogram"), context = canvas.getContext("2d"), { width, height } = canvas;
  const most = Math.max(1, ...histogram.flatMap((counts) => [...counts]));
  context.clearRect(0, 0, width, height);
  context.globalCompositeOperation = "lighter";
  histogram.forEach((counts, plane) => {
    context.fillStyle = ["#e22", "#1c1", "#24f"][plane];
    counts.forEach((count, level) => context.fillRect(level * width / 256, height, width / 256, -height * Math.sqrt(count / most)));
  });
}

function showMeasures() {
  const { sharpness, histogram, white } = measure(viewer.picture, viewer.region);
  best = Math.max(best, sharpness ?? 0);
  fillList("measures", [
    ["Sharpness", isKnown(sharpness) ? Math.round(100 * sharpness) : "no edge"],
    ["Best so far", best ? Math.round(100 * best) : "–"],
    ["Clipped", percent(white), white > MUCH_WHITE && "warn"],
  ]);
  drawHistogram(histogram);
}

function showFrame(picture) {
  const { bitmap, exposure, age, seconds_left, horizon } = picture;
  viewer.show(picture);
  showMeasures();
  const settings = exposure?.exposure_us ? `, ${exposure.exposure_us} µs at gain ${+exposure.gain.toFixed(1)}` : "";
  $("about").textContent = `${bitmap.width} × ${bitmap.height}${settings}`;
  $("circle").textContent = (horizon.zenith_deg === 90 ? "horizon" : `${horizon.zenith_deg}° from the zenith`)
    + (isKnown(horizon.north) ? ", as calibrated" : ", assumed");
  const lateness = age > OLD_SECONDS ? `, but ${Math.round(age)} s behind` : "";
  showOutcome("outcome", `Live for ${Math.ceil(seconds_left / 60)} more min${lateness}`, lateness ? "warn" : "good");
}

function setRun(token, text) {
  run = token;
  $("toggle").textContent = run ? "Stop" : "Start";
  $("view").classList.toggle("faded", !run);
  showOutcome("outcome", text, run ? "" : "warn");
}

async function watch() {
  const token = {};
  setRun(token, "Starting the camera…");
  try {
    await post("page/aim/start");
  } catch (error) {
    return setRun(null, error.message);
  }
  while (run === token) {
    const second = sleep(1);
    try {
      const picture = await getPicture("page/aim/frame");
      if (run === token) showFrame(picture);
    } catch (error) {
      if (run !== token) return;
      if (error.status === ENDED) setRun(null, error.message);
      else showOutcome("outcome", error.message, "bad");
    }
    await second;
    await visible();
  }
}

// Sharpness can be compared only within one part of the picture.
let settling;
viewer.onZoom = () => {
  clearTimeout(settling);
  settling = setTimeout(() => { best = 0; showMeasures(); }, 150);
};
$("toggle").addEventListener("click", () => (run ? setRun(null, "The live view is stopped.") : watch()));
loadStatus().then((status) => {
  $("camera").hidden = !status.calibration;
  $("no-camera").hidden = Boolean(status.calibration);
  if (status.calibration) watch();
}, watch);
