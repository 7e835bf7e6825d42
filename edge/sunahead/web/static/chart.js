// The last hour's readings against what was forecast for them, and the forecast from now on.

const PAST = 60, AHEAD = 15, LEFT = 42, BOTTOM = 22, TOP = 8;

function add(svg, name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  svg.append(node);
}

// Rows are [minute, ...values]. A missing minute breaks the line.
function runs(rows) {
  const found = [];
  rows.forEach((row, n) => {
    if (n === 0 || row[0] - rows[n - 1][0] > 1) found.push([]);
    found.at(-1).push(row);
  });
  return found;
}

export function drawChart(svg, history, forecast, lead) {
  svg.replaceChildren();
  if (!history.length) return;
  const { time: now, quantity } = history.at(-1);
  const minute = (past) => (past.time - now) / 60;
  const shown = ([at]) => at >= -PAST && at <= 0;
  const measured = history.filter((p) => p.measured !== null).map((p) => [minute(p), p.measured]).filter(shown);
  const earlier = history.map((p) => [minute(p) + lead, ...p.bands[lead]]).filter(shown);
  const ahead = (forecast?.lead_minutes ?? []).map((at, n) =>
    [at, ...["_p10", "", "_p90"].map((end) => forecast[quantity + end][n])]);

  const most = Math.max(quantity === "ghi" ? 100 : 1, ...[...measured, ...earlier, ...ahead].map((row) => row.at(-1)));
  const power = 10 ** Math.floor(Math.log10(most / 5));
  const step = power * [1, 2, 5, 10].find((times) => times * power * 5 >= most);
  const steps = Math.ceil(most / step);
  const { width, height } = svg.getBoundingClientRect();
  const x = (at) => LEFT + (at + PAST) / (PAST + AHEAD) * (width - LEFT - 14);
  const y = (value) => TOP + (1 - Math.max(value, 0) / (steps * step)) * (height - TOP - BOTTOM);
  const points = (rows, column) => rows.map((row) => `${x(row[0])},${y(row[column])}`).join(" ");
  const line = (rows, column, kind) =>
    add(svg, "polyline", { class: kind, points: points([rows[0], ...rows], column) });

  for (let n = 0; n <= steps; n++) {
    add(svg, "line", { class: "grid", x1: x(-PAST), x2: x(AHEAD), y1: y(n * step), y2: y(n * step) });
    add(svg, "text", { x: LEFT - 6, y: y(n * step) + 4, "text-anchor": "end" }, +(n * step).toPrecision(3));
  }
  for (let at = -PAST; at <= AHEAD; at += 15) {
    const label = at === 0 ? "now" : at === -PAST ? `−${PAST} min` : at < 0 ? `−${-at}` : `+${at}`;
    add(svg, "text", { x: x(at), y: height - 5, "text-anchor": "middle" }, label);
  }
  add(svg, "line", { class: "now", x1: x(0), x2: x(0), y1: TOP, y2: y(0) });
  for (const rows of [...runs(earlier), ...runs(ahead)]) {
    add(svg, "polygon", { class: "band", points: `${points(rows, 1)} ${points([...rows].reverse(), 3)}` });
    line(rows, 2, "expected");
  }
  for (const rows of runs(measured)) line(rows, 1, "measured");
}
