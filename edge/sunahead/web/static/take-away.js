// The downloads, and the upload of a model bundle.

import { $, ACTION_HEADERS, addressOf, fillList, getJson, percent, post, repeat, showOutcome } from "./common.js";
import { formatDay, loadStatus } from "./site.js";

const ROUNDS_PER_LISTING = 12;  // Listing the recording's days reads the card, so it is done less often.

let status = null, maxBytes = Infinity, rounds = 0;

async function showRecording() {
  const { on, days } = await getJson("page/recording");
  $("recording").hidden = !days.length;
  $("no-recording").hidden = days.length > 0;
  $("no-recording").textContent = on ? "Nothing has been recorded yet." : "Recording is off. Turn it on in Settings to keep frames and readings.";
  if (days.join() === [...$("date").options].map((option) => option.value).join()) return;
  const chosen = $("date").value;
  $("date").replaceChildren(...days.map((date) => new Option(`${formatDay(date)} ${date.slice(0, 4)}`, date, false, date === chosen)));
  linkDay();
}

function linkDay() {
  $("day-link").href = `page/recording.zip?date=${$("date").value}`;
}

function showModel({ current, previous, on_trial, max_bytes }) {
  const { model, model_update: update } = status.health ?? {};
  maxBytes = max_bytes;
  fillList("models", [
    ["In service", model ?? "–"],
    current && ["Installed", `${current}${on_trial ? ", on trial" : ""}`],
    current && ["Before it", previous ?? "the default model"],
    update?.detail && ["Trouble", update.detail, "bad"],
  ]);
  $("rollback").hidden = !current;
}

// Only XMLHttpRequest tells how much of a body has been sent.
function upload(file) {
  return new Promise((resolve, reject) => {
    if (file.size > maxBytes) throw new Error(`The file has ${(file.size / 2 ** 20).toFixed(1)} MiB, and the limit is ${maxBytes / 2 ** 20}.`);
    const request = new XMLHttpRequest();
    request.open("POST", addressOf("page/model"));
    for (const header of Object.entries(ACTION_HEADERS)) request.setRequestHeader(...header);
    request.upload.onprogress = ({ loaded, total }) =>
      showOutcome("outcome", loaded < total ? `Sending, ${percent(loaded / total)}` : "Checking the bundle…");
    request.onerror = () => reject(new Error("The upload was cut off. Nothing has changed."));
    request.onload = () => (request.status === 200 ? resolve(JSON.parse(request.responseText)) : reject(new Error(request.responseText)));
    request.send(file);
  });
}

async function changeModel(button, change, success) {
  button.disabled = true;
  try {
    showModel(await change());
    showOutcome("outcome", success, "good");
  } catch (error) {
    showOutcome("outcome", error.message, "bad");
  }
  button.disabled = false;
}

async function refresh() {
  try {
    status = await loadStatus();
    if (rounds++ % ROUNDS_PER_LISTING === 0) await showRecording();
    $("model-card").hidden = !status.calibration;
    if (status.calibration) showModel(await getJson("page/model"));
    showOutcome("trouble", "");
  } catch (error) {
    showOutcome("trouble", error.message, "bad");
  }
}

$("date").addEventListener("change", linkDay);
$("bundle").addEventListener("change", () => { $("upload").disabled = !$("bundle").files.length; });
$("upload").addEventListener("click", () => changeModel($("upload"), () => upload($("bundle").files[0]),
  "It passed its checks, and goes into service after the next forecast."));
$("rollback").addEventListener("click", () => changeModel($("rollback"), () => post("page/model/rollback"),
  "The earlier model returns after the next forecast."));
repeat(refresh, () => status?.refresh ?? 5);
