// What the views share: making elements, asking the device, and writing numbers and times.

export const $ = (id) => document.getElementById(id);
export const isKnown = (value) => value !== null && value !== undefined;
export const percent = (share) => (isKnown(share) ? `${Math.round(100 * share)} %` : "–");
export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
export const UNITS = { ghi: "GHI, W/m²", power_kw: "power, kW" };

// Creates an element. Its content goes in as text, so that no value can inject markup.
export function element(name, text, tone) {
  const node = document.createElement(name);
  node.textContent = text;
  if (tone) node.className = tone;
  return node;
}

// Fills a description list from rows of [name, value, tone]. A falsy row is left out.
export function fillList(id, rows) {
  $(id).replaceChildren(...rows.filter(Boolean).map(([name, value, tone]) => {
    const row = element("div", "");
    row.append(element("dt", name), element("dd", value, tone));
    return row;
  }));
}

// Shows how an action went in an element of the class "outcome". The tone is good, warn or bad.
export function showOutcome(id, text, tone = "") {
  Object.assign($(id), { textContent: text, className: `outcome ${tone}` });
}

// A login in the page's own address would make a relative request fail, so this leaves it out.
export const addressOf = (path) => new URL(path, location.origin + location.pathname);

// Asks the device, and returns its reply. A failure throws an error whose message a user can read.
export async function ask(path, options = {}, seconds = 8) {
  let reply;
  try {
    reply = await fetch(addressOf(path), { ...options, signal: AbortSignal.timeout(1000 * seconds) });
  } catch {
    throw new Error("The device did not answer.");
  }
  if (!reply.ok) throw Object.assign(new Error((await reply.text()).trim()), { status: reply.status });
  return reply;
}

export const getJson = async (path, seconds) => (await ask(path, {}, seconds)).json();

// The device refuses a POST without this header, which a page of another website cannot send.
export const ACTION_HEADERS = { "X-Sunahead": "1" };
export const post = async (path, body, seconds = 90) =>
  (await ask(path, { method: "POST", headers: ACTION_HEADERS, body }, seconds)).json();

// Resolves once the page can be seen, so that a phone in a pocket makes no work for the device.
export async function visible() {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

// Runs `step` now and again after each pause, for as long as the page is open and can be seen.
export async function repeat(step, pauseSeconds) {
  for (;;) {
    await visible();
    await step();
    await sleep(pauseSeconds());
  }
}
