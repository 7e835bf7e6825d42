// The site's name in the page's header, and times as the site's own clocks show them.

import { $, getJson } from "./common.js";

let zone = { name: "UTC", label: "UTC" }, clock = clockOf(zone.name);

function clockOf(timeZone) {
  const numbers = { year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit" };
  return new Intl.DateTimeFormat("en", { ...numbers, hourCycle: "h23", timeZone });
}

// Asks for the status, names the site, and takes up its time zone if this browser knows it.
export async function loadStatus() {
  const status = await getJson("page/status");
  $("site").textContent = status.site;
  $("simulated").hidden = !status.simulated;
  document.title = `${status.site} – sunahead`;
  try {
    if (status.zone.name !== zone.name) [clock, zone] = [clockOf(status.zone.name), status.zone];
  } catch {
    // Times stay in UTC, and are labelled so.
  }
  return status;
}

export const zoneLabel = () => zone.label;

// These take seconds since 1970.
const partsOf = (seconds) => Object.fromEntries(clock.formatToParts(1000 * seconds).map((p) => [p.type, p.value]));
export function formatTime(seconds) {
  const { hour, minute } = partsOf(seconds);
  return `${hour}:${minute}`;
}
export function formatDate(seconds) {
  const { year, month, day } = partsOf(seconds);
  return `${year}-${month}-${day}`;
}

// Writes a date such as "2026-06-01" as "Mon 1 Jun".
export const formatDay = (date, weekday = "short") =>
  new Date(date).toLocaleDateString("en-GB", { weekday: weekday || undefined, day: "numeric", month: "short", timeZone: "UTC" });
