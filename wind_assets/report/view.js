"use strict";
const view = JSON.parse(document.getElementById("view-data").textContent);
const [picker, zones, pasts, chart] = ["subject", "zone", "past", "chart"].map((id) => document.getElementById(id));
const [BLUE, ORANGE, GREY] = ["#1668a8", "#d9730d", "#777777"];
const PAST_H = 168;
const HOUR_MS = 3600e3;

function clockIn(zone) {
  const format = new Intl.DateTimeFormat("sv-SE", { timeZone: zone, dateStyle: "short", timeStyle: "short" });
  return (offsetH) => format.format((view.issueHour + offsetH) * HOUR_MS);
}

function isKnownZone(zone) {
  try {
    return Boolean(clockIn(zone));
  } catch {
    return false;
  }
}

function readingsAt(subject, offsetH) {
  const place = offsetH > 0 ? offsetH - 1 : offsetH - 1 + PAST_H;
  const ahead = {
    Forecast: [subject.power],
    "50% band": [subject.q25, subject.q75],
    "90% band": [subject.q05, subject.q95],
    Available: [isPartlyAvailable(subject) ? subject.available : []],
  };
  const behind = { "What happened": [subject.actual], "Past forecast": [subject[pasts.value] ?? []] };
  return Object.entries(offsetH > 0 ? ahead : behind)
    .map(([name, series]) => [name, series.map((values) => values[place]?.toLocaleString("en"))])
    .filter(([, values]) => values.every(Boolean))
    .map(([name, values]) => `${name} : ${values.join(" to ")} MW`);
}

// One unseen trace answers for all, or Plotly would show a nearby hour's values under this hour's name.
function hoverTrace(subject, clock) {
  const offsetsH = Array.from({ length: PAST_H + subject.power.length }, (_, place) => place + 1 - PAST_H);
  return {
    x: offsetsH.map(clock),
    y: offsetsH.map(() => subject.capacity / 2),
    text: offsetsH.map((offsetH) => readingsAt(subject, offsetH).join("<br>") || "No reading"),
    hovertemplate: "%{text}<extra></extra>",
    mode: "lines",
    line: { width: 0 },
    showlegend: false,
  };
}

function isPartlyAvailable(subject) {
  return subject.available?.some((power) => power !== null && power < 0.995 * subject.capacity);
}

function tracesOf(subject, clock) {
  const ahead = subject.power.map((_, place) => clock(place + 1));
  const behind = Array.from({ length: PAST_H }, (_, place) => clock(place + 1 - PAST_H));
  const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: style, hoverinfo: "skip" });
  const edge = (y) => ({ ...line("", ahead, y, { width: 0 }), showlegend: false });
  const band = (low, high) => [edge(low), { ...edge(high), fill: "tonexty", fillcolor: "rgba(22,104,168,.2)" }];
  const traces = [
    ...band(subject.q05, subject.q95),
    ...band(subject.q25, subject.q75),
    line("Forecast", ahead, subject.power, { color: BLUE, width: 2.5 }),
    line("What happened", behind, subject.actual, { color: "black", width: 1.5 }),
  ];
  if (isPartlyAvailable(subject)) {
    traces.push(line("Available", ahead, subject.available, { color: GREY, dash: "dash", shape: "vh" }));
  }
  if (pasts.value) {
    const past = line("Past forecast", behind, subject[pasts.value], { color: ORANGE, width: 1.5 });
    traces.push({ ...past, mode: "lines+markers", marker: { size: 3 } });
  }
  return [...traces.filter((trace) => trace.y.length), hoverTrace(subject, clock)];
}

function layoutOf(subject, clock) {
  const marks = [[0, "issued", "right"]];
  if (subject.weatherEnds) {
    const isNearTheEdge = subject.weatherEnds > 30 || pasts.value;
    marks.push([subject.weatherEnds, " <br>weather<br>forecast ends", isNearTheEdge ? "right" : "left"]);
  }
  const upright = { yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1, dash: "dot" } };
  const label = { yref: "paper", y: 1, yanchor: "top", showarrow: false, font: { size: 11, color: GREY } };
  return {
    margin: { l: 52, r: 8, t: 30, b: 44 },
    font: { family: "system-ui, sans-serif" },
    hovermode: "x unified",
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    uirevision: `${zones.value} ${Boolean(pasts.value)}`,
    xaxis: { range: [clock(pasts.value ? -PAST_H : -24), clock(subject.power.length)], hoverformat: "Hour ending %a %d %b, %H:%M" },
    yaxis: { range: [0, 1.03 * subject.capacity], fixedrange: true, title: { text: "MW" } },
    shapes: marks.map(([hour]) => ({ type: "line", x0: clock(hour), x1: clock(hour), ...upright })),
    annotations: marks.map(([hour, text, xanchor]) => ({ x: clock(hour), text, xanchor, align: xanchor, ...label })),
  };
}

function showDays(subject) {
  const body = document.querySelector("#days tbody");
  body.replaceChildren();
  for (const cells of subject.days) {
    const row = body.insertRow();
    cells.forEach((text) => (row.insertCell().textContent = text));
  }
  document.getElementById("days").hidden = !subject.days.length;
}

function show() {
  const subject = view.subjects[picker.value];
  const clock = clockIn(zones.value);
  pasts.parentElement.hidden = !subject.daily.length && !subject.hourly.length;
  document.getElementById("note").textContent = subject.note;
  showDays(subject);
  const options = { responsive: true, displayModeBar: false, doubleClick: "reset" };
  Plotly.react(chart, tracesOf(subject, clock), layoutOf(subject, clock), options);
}

for (const [kind, label] of [["portfolio", "Portfolios"], ["farm", "Farms"]]) {
  const group = Object.assign(document.createElement("optgroup"), { label });
  view.subjects.forEach((subject, place) => {
    const name = kind === "portfolio" && subject.name === "all" ? "The whole fleet" : subject.name;
    if (subject.kind === kind) group.append(new Option(name, place));
  });
  picker.append(group);
}
for (const zone of new Set(["UTC", view.zone, Intl.DateTimeFormat().resolvedOptions().timeZone])) {
  if (isKnownZone(zone)) zones.append(new Option(zone));
}
for (const button of document.querySelectorAll("#attention button")) {
  button.addEventListener("click", () => {
    const place = view.subjects.findIndex((one) => one.kind === "farm" && one.name === button.dataset.farm);
    if (place < 0) return;
    picker.value = place;
    show();
    document.getElementById("forecasts").scrollIntoView();
  });
}
document.getElementById("day-zone").textContent = `Day, ${view.zone}`;
[picker, zones, pasts].forEach((control) => control.addEventListener("change", show));
if (view.subjects.length) show();
