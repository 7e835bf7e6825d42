// Plays back the last hour's sky, with the cloud map over it.

import { $, getJson, isKnown, percent, showOutcome, sleep } from "./common.js";
import { formatDate, formatDay, formatTime } from "./site.js";
import { getPicture, strokeOutlined } from "./viewer.js";

const FRAMES_PER_SECOND = 6;
const GONE = 404;

const stills = new Map();  // From each frame's time to the promise of its picture.
let times = [], playing = null;  // `playing` is the token of the loop that may go on.

const place = () => Number($("position").value);

function draw(time, { bitmap, outlines, cover, sun }) {
  const canvas = $("film"), context = canvas.getContext("2d"), pixel = devicePixelRatio;
  const width = canvas.width = Math.round(canvas.clientWidth * pixel);
  const height = canvas.height = Math.round(width * bitmap.height / bitmap.width);
  canvas.style.aspectRatio = `${bitmap.width} / ${bitmap.height}`;
  context.drawImage(bitmap, 0, 0, width, height);
  if (outlines && $("clouds").checked) {
    for (const outline of outlines) {
      outline.forEach(([x, y], n) => context[n ? "lineTo" : "moveTo"](x * width, y * height));
      context.closePath();
    }
    Object.assign(context, { fillStyle: "#ff28c838", strokeStyle: "#ff28c8", lineWidth: 1.5 * pixel, lineJoin: "round" });
    context.fill("evenodd");
    context.stroke();
    context.beginPath();
    context.arc(sun[0] * width, sun[1] * height, 9 * pixel, 0, 2 * Math.PI);
    strokeOutlined(context, "#ffcd00", pixel);
  }
  const words = isKnown(cover) ? `${percent(cover)} cloud` : "not used";
  $("film-time").textContent = `${formatDay(formatDate(time), null)}, ${formatTime(time)}, ${words}`;
}

async function show() {
  const time = times[place()];
  if (!stills.has(time)) stills.set(time, getPicture(`page/playback/frame?time=${time}`));
  try {
    const still = await stills.get(time);
    if (time === times[place()]) draw(time, still);
    showOutcome("film-outcome", "");
  } catch (error) {
    stills.delete(time);
    if (error.status !== GONE) showOutcome("film-outcome", error.message, "bad");
  }
}

function setPlaying(token) {
  playing = token;
  $("play").textContent = playing ? "Pause" : "Play";
}

async function play() {
  const token = {};
  setPlaying(token);
  const first = place() < times.length - 1 ? place() : 0;
  for (let next = first; playing === token && next < times.length; next++) {
    $("position").value = next;
    await Promise.all([show(), sleep(1 / FRAMES_PER_SECOND)]);
  }
  if (playing === token) setPlaying(null);
}

// Takes up new frames, unless someone is playing the old ones or has stopped at one of them.
export async function refreshPlayback() {
  const isWatched = () => playing || place() < times.length - 1;
  const newest = isWatched() ? null : await getJson("page/playback");
  if (!newest || isWatched()) return;
  times = newest;
  for (const time of stills.keys()) if (!times.includes(time)) stills.delete(time);
  $("player").hidden = !times.length;
  $("no-film").hidden = times.length > 0;
  $("position").max = times.length - 1;
  $("position").value = times.length - 1;
  if (times.length) await show();
}

$("play").addEventListener("click", () => (playing ? setPlaying(null) : play()));
$("position").addEventListener("input", () => { setPlaying(null); show(); });
$("clouds").addEventListener("change", show);
