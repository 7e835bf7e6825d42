// The settings form: filling it, testing its connections, saving it, and following what comes of that.

import { $, element, getJson, post, showOutcome, sleep, visible } from "./common.js";
import { Part } from "./settings-part.js";

const TONES = { ok: "good", warn: "warn", fail: "bad", skip: "" };
const STAGES = {
  saved: "Saved. The device restarts with it just after its next forecast.",
  starting: "The device has restarted. Waiting for its first forecast…",
};
const NOT_IN_USE = "The site file was edited after the device had started. Press Save to put it into effect.";
const TEST_SECONDS = 160; // The device gives up a little sooner.
const UNPROCESSABLE = 422; // The status of a form with wrong values.

let parts = [];
let choices = {};
let mode;
let followed = 0; // Counts the calls of follow(), so that only the newest goes on.

function showNotice(text, tone = "") {
  Object.assign($("notice"), { textContent: text, className: `notice ${tone}` });
}

function addPart(table, before = null, index = 0) {
  const part = new Part(table, before, index, choices);
  parts.push(part);
  document.querySelector(`[data-list="${table}"]`).append(part.node);
  part.testButton?.addEventListener("click", () => test(part));
  if (table === "site") followPosition(part);
  return part;
}

async function load() {
  const values = await getJson("settings/values", 60);
  for (const part of parts) part.node.remove();
  [parts, choices] = [[], values.choices];
  for (const [table, list] of Object.entries(values.tables)) {
    list.forEach((before, index) => addPart(table, before, index));
  }
  $("ports").replaceChildren(...choices.ports.map((port) => new Option(port)));
}

// Has the device read a typed or pasted position, and shows it in degrees.
function followPosition(part) {
  for (const axis of ["latitude", "longitude"]) {
    const control = part.controls.get(axis);
    const read = async () => {
      const other = part.controls.get(axis === "latitude" ? "longitude" : "latitude");
      const [text, otherText] = [control.value, other.value];
      if (/^[-+]?\d*\.?\d*$/.test(text)) return;
      // A mistake is left for Save to show, since a message now would move what the finger aims at.
      const position = await post("settings/position", JSON.stringify({ text, axis })).catch(() => ({}));
      if (control.value === text && other.value === otherText) part.fill(position);
    };
    control.addEventListener("change", read);
    control.addEventListener("paste", () => setTimeout(read));
  }
}

// Sends parts to the device, and returns its answer. If it refuses them, this shows why and throws.
async function submit(path, sent, more, seconds) {
  for (const part of parts) part.clearProblems();
  try {
    return await post(path, JSON.stringify({ edits: sent.map((part) => part.edit()), ...more }), seconds);
  } catch (error) {
    if (error.status !== UNPROCESSABLE) throw error;
    const { problems, rebased } = JSON.parse(error.message);
    if (!more) for (const [number, before] of Object.entries(rebased)) sent[number].before = before;
    const isShown = ({ edit }) => sent[edit]?.node.checkVisibility?.() ?? sent[edit]?.node.isConnected;
    const [first] = problems.filter(isShown).map(({ edit, key, text }) => sent[edit].showProblem(key, text));
    first?.scrollIntoView({ block: "center" });
    first?.focus({ preventScroll: true });
    const others = problems.filter((problem) => !isShown(problem)).map(({ text }) => text);
    error.message = [...(first ? ["Correct what is marked in red."] : []), ...others].join(" ");
    throw error;
  }
}

async function test(part) {
  const needed = part.testButton.dataset.test.split(" ");
  const sent = parts.filter((other) => other === part || needed.includes(other.table));
  const show = (text, tone) => Object.assign(part.finding, { textContent: text, className: `finding ${tone}` });
  show(part.table === "sensor" ? "Waiting for a reading, for up to a minute…" : "Testing…", "");
  part.testButton.disabled = true;
  try {
    const { result, line } = await submit("settings/test", sent, { tested: sent.indexOf(part) }, TEST_SECONDS);
    show(line, TONES[result]);
  } catch (error) {
    show(`Not tested. ${error.message}`, "bad");
  }
  part.testButton.disabled = false;
}

async function save(event) {
  event.preventDefault();
  followed++;
  $("save").disabled = true;
  $("notes").replaceChildren();
  showOutcome("outcome", "Checking…");
  try {
    const { changed, notes } = await submit("settings/save", [...parts], null, 120);
    $("notes").replaceChildren(...notes.map((note) => element("p", note, "note")));
    showNotice("");
    if (mode === "setup") return await awaitDaemon(notes.length > 0);
    await load().catch(() => {}); // The device may be restarting just now.
    if (mode === "demo") showOutcome("outcome", "Saved. The demo goes on as it was.", "good");
    else if (changed) follow();
    else showOutcome("outcome", "Nothing has changed.");
  } catch (error) {
    // Without an answer, it is unknown how far the device got.
    showOutcome("outcome", error.status ? `Nothing was changed. ${error.message}` : `${error.message} Press Save again.`, "bad");
  }
  $("save").disabled = false;
}

// Returns the device's state after a pause, or null while it is restarting.
async function nextState() {
  await sleep(1);
  await visible();
  return getJson("settings/state").catch(() => null);
}

async function awaitDaemon(hasNotes) {
  showOutcome("outcome", "Saved. This page goes on by itself once the forecasts have been started.", "good");
  let state;
  do state = await nextState();
  while (!state || (state.mode === "setup" && !state.problem));
  if (state.mode === "setup") return location.reload();
  if (hasNotes) await sleep(6); // This leaves time to read them.
  location.assign("./");
}

function showUndone(problem) {
  showNotice(`The last change did not start, so it was rolled back, and the earlier settings are in use. Press Save to keep them.\n${problem}`, "bad");
}

// Follows a saved change until it is in effect or has been undone.
async function follow(state = { stage: "saved" }) {
  const own = ++followed;
  for (; own === followed; state = await nextState()) {
    if (state && !(state.stage in STAGES)) break;
    showOutcome("outcome", state ? STAGES[state.stage] : "The device is restarting…");
  }
  if (own !== followed) return;
  if (state.stage !== "undone") {
    return state.in_use ? showOutcome("outcome", "Saved, and in effect.", "good") : showOutcome("outcome", NOT_IN_USE, "warn");
  }
  $("notes").replaceChildren();
  showUndone(state.problem);
  showOutcome("outcome", `Rolled back. ${state.problem}`, "bad");
  await load();
}

async function start() {
  const state = await getJson("settings/state");
  mode = state.mode;
  await load();
  if (mode === "setup") {
    $("title").textContent = "Set up this site";
    const repair = "When you save, a wrong line that is not shown here becomes a comment.";
    if (state.problem) showNotice(`The site file does not work. ${state.problem}\n${repair}`, "bad");
    else showNotice("Only the name and the position are needed. All else can be changed later.");
    // Whoever sets up a site is usually there, so the phone's zone is a good first guess.
    const [site, zone] = [parts[0], Intl.DateTimeFormat().resolvedOptions().timeZone];
    if (!site.before.timezone && !site.before.latitude && zone?.includes("/")) site.fill({ timezone: zone });
  } else {
    await import("./nav.js");
    if (state.stage === "undone") showUndone(state.problem);
    else if (state.stage && mode === "run") follow(state);
    else if (!state.in_use && mode === "run") showNotice(NOT_IN_USE);
  }
  $("zones").replaceChildren(...(Intl.supportedValuesOf?.("timeZone") ?? []).map((zone) => new Option(zone)));
  for (const button of document.querySelectorAll("[data-add]")) {
    button.addEventListener("click", () => {
      // A part of which there is only one comes back as it was, with what the form does not show.
      const { add: table, several } = button.dataset;
      const removed = several === undefined && parts.find((part) => part.table === table);
      const part = removed ? Object.assign(removed, { isRemoved: false }) : addPart(table);
      button.previousElementSibling.append(part.node);
      part.node.querySelector("input, select").focus();
    });
  }
  $("save").disabled = false;
}

$("form").addEventListener("submit", save);
$("form").addEventListener("input", () => {
  if (!$("outcome").matches(".good, .bad") || $("save").disabled) return;
  showOutcome("outcome", ""); // It spoke of the form as it was.
  $("notes").replaceChildren();
});
start().catch((error) => showNotice(`The settings cannot be shown. ${error.message}`, "bad"));
