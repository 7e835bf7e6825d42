// Today and the days before: forecasts against measurements, skill, availability and flags.

import { forecastChart, skillChart } from "./chart.js";
import { $, UNITS, element, fillList, getJson, isKnown, percent, repeat, showOutcome } from "./common.js";
import { FLAGS } from "./flags.js";
import { refreshPlayback } from "./playback.js";
import { formatDay, loadStatus, zoneLabel } from "./site.js";

// The history is asked for this many times less often than the status view asks for the status.
const SLOWER = 12;
const DAYS_SHOWN = 31;
const DAILY_FLAGS = ["night", "low_sun", "warming_up"];  // Every day has these, so they are not listed.

const drawDay = forecastChart($("chart"), $("readout")), drawSkills = skillChart($("skill-chart"));
let status = null, days = [], columns = null, chosenDate = null;  // With no date chosen, today is shown.

const shownDay = () => days.find((day) => day.date === chosenDate) ?? days.at(-1);
const hasCamera = () => Boolean(status.calibration);
// This is rounded down, so that one missed minute is never shown as 100 %.
const availability = ({ minutes_issued, minutes_due }) =>
  (minutes_due ? `${Math.floor(1000 * minutes_issued / minutes_due) / 10} %` : "–");
const listedFlags = (day) =>
  Object.entries(day.flags).filter(([flag]) => !DAILY_FLAGS.includes(flag)).sort((a, b) => b[1] - a[1]);

// Skill is that of the chosen quantity, or of the other if the site measures only that.
const scoredQuantity = () =>
  [$("quantity").value, "power_kw", "ghi"].find((quantity) => days.some((day) => day.skills[quantity]));

function skillsOf(day) {
  const scores = day.skills[scoredQuantity()];
  return scores?.telling ? [scores.skill, hasCamera() ? scores.skill_without_camera : null] : [null, null];
}

function showChart() {
  if (!columns) return;
  const { time } = columns, quantity = $("quantity").value, forecast = `${quantity}_${$("lead").value}min`;
  const isMeasured = columns[`${quantity}_measured`].some(isKnown), words = isMeasured ? "measured" : "estimated";
  $("truth").textContent = isMeasured ? words : "estimated, as nothing measured it";
  const lit = time.filter((_, n) => isKnown(columns.flags[n]) && !columns.flags[n].includes("night"));
  const [first, last] = lit.length > 1 ? [lit[0], lit.at(-1)] : [time[0], Math.max(time.at(-1), time[0] + 3600)];
  const width = Math.min(3600 * Number($("span").value), last - first);
  const start = first + Number($("scroll").value) / 100 * (last - first - width);
  $("scroll").disabled = width === last - first;
  drawDay({
    time, low: columns[`${forecast}_p10`], expected: columns[forecast], high: columns[`${forecast}_p90`],
    measured: columns[`${quantity}_${isMeasured ? "measured" : "now"}`],
  }, { span: [start, start + width], words });
}

function showDay() {
  const day = shownDay(), [skill, blindSkill] = skillsOf(day);
  $("day").textContent = `${day === days.at(-1) ? "Today, " : ""}${formatDay(day.date)}`;
  $("earlier").disabled = day === days[0];
  $("later").disabled = day === days.at(-1);
  fillList("figures", [
    ["Skill", percent(skill)],
    hasCamera() && ["Without camera", percent(blindSkill)],
    ["Available", availability(day), day.minutes_issued < day.minutes_due && "warn"],
  ]);
  const methods = Object.entries(day.methods).map(([method, count]) => `${count} min from ${method.replace("+", " and ")}`);
  $("methods").textContent = methods.length ? `By daylight: ${methods.join(", ")}.` : "";
  $("flags").replaceChildren(...listedFlags(day).map(([flag, count]) => element("li", `${count} min: ${FLAGS[flag] ?? ""} (${flag})`)));
  showChart();
}

function dayRow(day) {
  const row = element("tr", ""), name = element("th", ""), button = element("button", formatDay(day.date, null), "link");
  button.addEventListener("click", () => { scrollTo(0, 0); choose(day); });
  name.append(button);
  const [skill, blindSkill] = skillsOf(day), flags = listedFlags(day);
  row.append(
    name, element("td", percent(skill)), ...(hasCamera() ? [element("td", percent(blindSkill))] : []),
    element("td", availability(day), day.minutes_issued < day.minutes_due && "warn"),
    element("td", flags.length || "–", flags.length && "warn"),
  );
  return row;
}

function showDays() {
  const skills = days.map(skillsOf), quantity = scoredQuantity();
  $("scored").textContent = quantity ? UNITS[quantity].split(",")[0] : "";
  for (const node of document.querySelectorAll(".with-camera")) node.hidden = !hasCamera();
  $("days").replaceChildren(...days.map(dayRow).reverse());
  drawSkills(days.map((day) => day.date), skills.map(([skill]) => skill), skills.map(([, blind]) => blind));
}

async function loadDay() {
  const { date } = shownDay(), loaded = await getJson(`page/history/day?date=${date}`, 30);
  if (date !== shownDay().date) return;
  columns = loaded;
  showDay();
}

function choose(day) {
  chosenDate = day === days.at(-1) ? null : day.date;
  loadDay().catch((error) => showOutcome("outcome", error.message, "bad"));
}

async function refresh() {
  try {
    status = await loadStatus();
    $("zone").textContent = `Times are ${zoneLabel()}.`;
    $("film-card").hidden = !hasCamera();
    // The days that had ended by the last time cannot have changed.
    const since = days.at(-1)?.date, history = await getJson(`page/history/days${since ? `?date=${since}` : ""}`, 60);
    days = [...days.filter((day) => day.date < history.days[0].date), ...history.days].slice(-DAYS_SHOWN);
    if (!$("quantity").length) $("quantity").append(...history.quantities.map((name) => new Option(UNITS[name], name)));
    showDays();
    await loadDay();
    if (hasCamera()) await refreshPlayback();
    showOutcome("outcome", history.trouble ?? "", "warn");
  } catch (error) {
    showOutcome("outcome", error.message, "bad");
  }
}

$("earlier").addEventListener("click", () => choose(days[days.indexOf(shownDay()) - 1] ?? days[0]));
$("later").addEventListener("click", () => choose(days[days.indexOf(shownDay()) + 1] ?? days.at(-1)));
$("quantity").addEventListener("change", () => { showDays(); showDay(); });
for (const id of ["lead", "span", "scroll"]) $(id).addEventListener("input", showChart);
repeat(refresh, () => (status ? SLOWER * status.refresh : 5));
