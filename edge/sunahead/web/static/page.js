// Polls the device for its status, and shows it on the page.

import { forecastChart } from "./chart.js";
import { $, UNITS, element, fillList, isKnown, percent, post, repeat, showOutcome } from "./common.js";
import { FLAGS } from "./flags.js";
import { formatDate, formatTime, loadStatus, zoneLabel } from "./site.js";

const PAST = 60, AHEAD = 15;  // The chart covers this many minutes before and after now.
const HARMLESS_FLAGS = ["night", "low_sun", "warming_up", "measurement_curtailed"];
const PARTS = {
  camera: "Camera", geometry: "Geometry", position: "Position", sensor: "Sensor", clock: "Clock",
  recording: "Recording", model_update: "Model update",
};
// These are listed only while something is wrong with them.
const QUIET_PARTS = { outputs: "Outputs", page: "Page", housekeeping: "Housekeeping", twin: "Second device" };
const TONES = { ok: "good", failing: "bad", stuck: "bad" };

const drawChart = forecastChart($("chart"), $("readout"));
let status = null, lastReplyAt = 0;

function showHeadline(text, tone) {
  Object.assign($("verdict"), { textContent: text, className: tone });
}

function geometryRows(geometry) {
  return [
    ["Lens", `${geometry.projection}, ${geometry.focal_length.toFixed(1)} px`],
    ["Zenith", geometry.center.map((value) => value.toFixed(1)).join(", ")],
    ["North", `${geometry.north.toFixed(1)}°${geometry.mirrored ? ", mirrored" : ""}`],
  ];
}

// Compares past readings with the forecasts made some minutes before them, and adds the newest forecast.
function showChart() {
  const { history = [], forecast } = status ?? {}, lead = Number($("lead").value);
  if (!history.length) return;
  const { time: now, quantity } = history.at(-1), points = new Map(history.map((point) => [point.time, point]));
  const minutes = Array.from({ length: PAST + 1 + AHEAD }, (_, n) => n - PAST), time = minutes.map((at) => now + 60 * at);
  const ahead = (suffix, at) => forecast?.[quantity + suffix]?.[at - 1] ?? null;
  const [low, expected, high] = ["_p10", "", "_p90"].map((suffix, which) => minutes.map((at) =>
    (at > 0 ? ahead(suffix, at) : points.get(now + 60 * (at - lead))?.bands[lead][which] ?? null)));
  const measured = time.map((end) => points.get(end)?.measured ?? null), floor = minutes.map((at) => ahead("_floor", at));
  drawChart({ time, low, expected, high, floor, measured }, { span: [time[0], time.at(-1)], now });
}

function showForecast({ forecast, health, history = [], broker, doubted }) {
  const quantity = history.at(-1)?.quantity ?? "ghi";
  const amount = (value) => (isKnown(value) ? value.toFixed(quantity === "ghi" ? 0 : 1) : "–");
  $("unit").textContent = UNITS[quantity];
  fillList("figures", [
    ["Now", amount(forecast?.now[quantity])],
    ["In 5 min", amount(forecast?.[quantity][4])],
    ["Drop chance", percent(forecast?.ramp.down_probability), forecast?.ramp.down_in_minutes && "warn"],
  ]);
  const control = forecast?.control, kilowatts = (value) => `${value.toFixed(value < 100 ? 1 : 0)} kW`;
  fillList("control", control ? [
    ["Set-point", kilowatts(control.setpoint_kw), forecast.flags.includes("setpoint_fallback") && "warn"],
    ["Reserve", kilowatts(control.reserve_kw)],
    ["Floor, 15 min", kilowatts(forecast.power_kw_floor.at(-1))],
  ] : []);
  showChart();
  const flags = health?.flags ?? [];
  $("flags").replaceChildren(...flags.map((flag) => element("li", `${FLAGS[flag] ?? ""} (${flag})`)));
  if (!health || (!health.method && !flags.length)) showHeadline("Waiting for the first minute", "warn");
  else if (!forecast) showHeadline("No valid forecast", "bad");
  else if (doubted) showHeadline("Do not trust this forecast", "bad");
  else if (broker) showHeadline("Forecasting, but the broker cannot be reached", "bad");
  else showHeadline(`Forecast at ${formatTime(Date.parse(forecast.issued_at) / 1000)} from ${forecast.method.replace("+", " and ")}`,
    flags.every((flag) => HARMLESS_FLAGS.includes(flag)) ? "good" : "warn");
}

function showHealth({ health, broker }) {
  if (!health) return fillList("health", []);
  const parts = Object.entries({ ...PARTS, ...QUIET_PARTS }).map(([key, name]) => {
    const part = health[key], isListed = part && part.state !== "absent" && (key in PARTS || part.state !== "ok");
    return isListed && [name, part.detail ?? part.state, TONES[part.state]];
  });
  const power = (health.throttled ?? []).join(", ").replaceAll("_", " ");
  fillList("health", [
    ...parts,
    ["Broker", broker ?? "ok", broker ? "bad" : "good"],
    isKnown(health.throttled) && ["Power", power || "ok", power ? "bad" : "good"],
    isKnown(health.temperature_c) && ["Processor", `${health.temperature_c} °C`],
    ["Skill", isKnown(health.skill) ? `${percent(health.skill)} over smart persistence` : "needs readings under a changing sky"],
    isKnown(health.coverage) && ["In the band", `${percent(health.coverage)} of readings`],
    ["Model", health.model],
    ["Times are", zoneLabel()],
    isKnown(health.latency_ms) && ["Latency", `${Math.round(health.latency_ms)} ms`],
    isKnown(health.memory_mb) && ["Memory", `${Math.round(health.memory_mb)} MB`],
    isKnown(health.uptime_s) && ["Running for", `${(health.uptime_s / 3600).toFixed(1)} h`],
  ]);
}

function showCamera({ calibration, frame_at }) {
  $("sky-card").hidden = $("calibration-card").hidden = !calibration;
  if (!calibration) return;
  $("sky").hidden = !isKnown(frame_at);
  $("no-frame").hidden = isKnown(frame_at);
  $("sky-legend").hidden = !isKnown(frame_at) || !calibration.geometry;
  if (isKnown(frame_at)) {
    const source = `page/sky?${frame_at}-${calibration.made_at}`;
    if ($("sky").getAttribute("src") !== source) $("sky").src = source;
    $("frame-time").textContent = `${formatDate(frame_at)}, ${formatTime(frame_at)}`;
  }
  const { geometry, made_at, error_deg, sightings } = calibration;
  const origin = made_at ? `the sun's track, ${made_at.slice(0, 10)}, to ${error_deg}°` : "the site file";
  fillList("calibration", [
    geometry ? ["From", origin] : ["Geometry", "not known yet", "warn"],
    ...(geometry ? geometryRows(geometry) : []),
    ["Sun seen", `${sightings} times`],
  ]);
}

async function refresh() {
  try {
    status = await loadStatus();
    lastReplyAt = Date.now() / 1000;
    document.body.classList.remove("stale");
    showCamera(status);
    showForecast(status);
    showHealth(status);
  } catch {
    document.body.classList.add("stale");
    fillList("control", []);  // Nobody should act on a set-point of unknown age.
    showHeadline(`No answer from the device${lastReplyAt ? ` since ${formatTime(lastReplyAt)}` : ""}`, "bad");
  }
}

// Makes a button POST to `path`, and show the text that `onReply` returns for the reply.
function bindButton(id, path, waitingText, onReply) {
  $(id).addEventListener("click", async () => {
    $(id).disabled = $("proposal").hidden = true;
    showOutcome("outcome", waitingText);
    try {
      showOutcome("outcome", onReply(await post(path)));
    } catch (error) {
      showOutcome("outcome", error.message, "bad");
    }
    $(id).disabled = false;
  });
}

bindButton("propose", "page/propose", "Fitting the sun's track…", (proposal) => {
  if (proposal.problem) return `No calibration: ${proposal.problem}`;
  $("preview").src = `page/preview?${Date.now()}`;
  fillList("proposed", [
    ...geometryRows(proposal.geometry),
    ["Error", `${proposal.error_deg.toFixed(2)}° over ${proposal.sightings} sightings`],
    proposal.doubt_deg && ["Other hours", `may be off by ${Math.round(proposal.doubt_deg)}°`, "warn"],
  ]);
  $("proposal").hidden = false;
  return "The green dots should follow the yellow line.";
});
bindButton("accept", "page/accept", "Saving…", () => "It is in force from the next forecast on.");

$("lead").addEventListener("change", showChart);
repeat(refresh, () => status?.refresh ?? 5);
