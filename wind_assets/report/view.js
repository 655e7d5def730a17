"use strict";
const view = JSON.parse(document.getElementById("view-data").textContent);
const records = new Map(Object.entries(JSON.parse(document.getElementById("record-data")?.textContent ?? "{}")));
const [picker, zones, pasts, chart] = ["subject", "zone", "past", "chart"].map((id) => document.getElementById(id));
const [BLUE, ORANGE, GREY] = ["#1668a8", "#d9730d", "#777777"];
const PAST_H = 168;
const HOUR_MS = 3600e3;
const IS_TOUCH = matchMedia("(pointer: coarse)").matches;

// The chart's axis is in hours from the issue, and only its labels know the zone. So both of autumn's 02:00 exist.
function clockIn(zone) {
  const fields = { weekday: "short", day: "2-digit", month: "short", hour: "2-digit", minute: "2-digit" };
  const format = new Intl.DateTimeFormat("en-GB", { ...fields, timeZone: zone, timeZoneName: "short", hourCycle: "h23" });
  return (offsetH) => {
    const parts = format.formatToParts((view.issueHour + offsetH) * HOUR_MS);
    const { weekday, day, month, hour, minute, timeZoneName } = Object.fromEntries(parts.map((one) => [one.type, one.value]));
    const [date, time] = [`${weekday} ${day} ${month}`, `${hour}:${minute}`];
    return { date, time, hour: Number(hour), label: `${date}, ${time} ${timeZoneName}` };
  };
}

function ticksOver([first, last], clock) {
  const everyH = [1, 3, 6, 12, 24, 48, 96].find((stepH) => (last - first) / stepH <= chart.clientWidth / 95) ?? 96;
  const hours = Array.from({ length: Math.max(Math.floor(last - first), 0) + 1 }, (_, place) => Math.ceil(first) + place);
  const tickvals = hours
    .filter((offsetH) => clock(offsetH).hour % Math.min(everyH, 24) === 0)
    .filter((_, place) => place % Math.ceil(everyH / 24) === 0);
  return { tickvals, ticktext: tickvals.map(clock).map(({ date, time }) => `${time}<br>${date}`) };
}

function wholeRange(subject) {
  return [pasts.value ? -PAST_H : -24, subject.power.length];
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
    x: offsetsH,
    y: offsetsH.map(() => subject.capacity / 2),
    text: offsetsH.map((offsetH) => {
      const readings = readingsAt(subject, offsetH).join("<br>") || "No reading";
      return `<b>Hour ending ${clock(offsetH).label}</b><br>${readings}`;
    }),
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
  const ahead = subject.power.map((_, place) => place + 1);
  const behind = Array.from({ length: PAST_H }, (_, place) => place + 1 - PAST_H);
  const whole = subject.actual.map((power, place) => (subject.unread?.[place] ? null : power));
  const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: style, hoverinfo: "skip" });
  const edge = (y) => ({ ...line("", ahead, y, { width: 0 }), showlegend: false });
  const band = (low, high) => [edge(low), { ...edge(high), fill: "tonexty", fillcolor: "rgba(22,104,168,.2)" }];
  const traces = [
    ...band(subject.q05, subject.q95),
    ...band(subject.q25, subject.q75),
    line("Forecast", ahead, subject.power, { color: BLUE, width: 2.5 }),
    line("What happened", behind, whole, { color: "black", width: 1.5 }),
  ];
  if (subject.unread?.some(Boolean)) {
    traces.push(line("At the farms that reported", behind, subject.actual, { color: "black", width: 1.5, dash: "dot" }));
  }
  if (isPartlyAvailable(subject)) {
    traces.push(line("Available", ahead, subject.available, { color: GREY, dash: "dash", shape: "vh" }));
  }
  if (pasts.value) {
    const past = line("Past forecast", behind, subject[pasts.value], { color: ORANGE, width: 1.5 });
    traces.push({ ...past, mode: "lines+markers", marker: { size: 3 } });
  }
  return [...traces.filter((trace) => trace.y.length), hoverTrace(subject, clock)];
}

function layoutOf(subject, clock, range, issuedH = 0) {
  const marks = [[issuedH, "issued", "right"]];
  if (subject.weatherEnds) {
    const isNearTheEdge = subject.weatherEnds > 0.63 * subject.power.length || pasts.value;
    marks.push([subject.weatherEnds, " <br>weather<br>forecast ends", isNearTheEdge ? "right" : "left"]);
  }
  const upright = { yref: "paper", y0: 0, y1: 1, line: { color: GREY, width: 1, dash: "dot" } };
  const label = { yref: "paper", y: 1, yanchor: "top", showarrow: false, font: { size: 11, color: GREY } };
  return {
    margin: { l: 52, r: 8, t: 30, b: 44 },
    font: { family: "system-ui, sans-serif" },
    hovermode: "closest",
    hoverdistance: -1,
    hoverlabel: { bgcolor: "white", bordercolor: GREY, font: { color: "black" }, align: "left" },
    dragmode: IS_TOUCH ? false : "zoom", // a finger must be able to scroll the page
    legend: { orientation: "h", y: 1, yanchor: "bottom" },
    xaxis: { range, ...ticksOver(range, clock), tickangle: 0, zeroline: false, showspikes: true, spikemode: "across", spikethickness: 1, spikecolor: GREY },
    yaxis: { range: [0, 1.03 * subject.capacity], fixedrange: true, title: { text: "MW" } },
    shapes: marks.map(([hour]) => ({ type: "line", x0: hour, x1: hour, ...upright })),
    annotations: marks.map(([hour, text, xanchor]) => ({ x: hour, text, xanchor, align: xanchor, ...label })),
  };
}

function showQuarters({ quarters, capacity }, clock) {
  document.getElementById("intraday").hidden = !quarters;
  if (!quarters) return;
  const { issuedH, readH, read, power, q05, q25, q75, q95 } = quarters;
  // Each value holds for the step that it ends, so the first is drawn from the issue time on.
  const ends = [issuedH, ...power.map((_, place) => issuedH + (place + 1) / 4)];
  const steps = (values, more) => ({ x: ends, y: [values[0], ...values], mode: "lines", hoverinfo: "skip", ...more });
  const edge = (values, more) => steps(values, { line: { width: 0, shape: "vh" }, showlegend: false, ...more });
  const band = (low, high) => [edge(low), edge(high, { fill: "tonexty", fillcolor: "rgba(22,104,168,.2)" })];
  const text = ends.map((endH, place) => {
    const at = Math.max(place - 1, 0);
    return `<b>Until ${clock(place ? endH : ends[1]).label}</b><br>${power[at]} MW, and ${q05[at]} to ${q95[at]}`;
  });
  const traces = [
    ...band(q05, q95),
    ...band(q25, q75),
    steps(power, { name: "Forecast", line: { color: BLUE, width: 2.5, shape: "vh" }, text, hoverinfo: "text" }),
    { name: "Readings", x: readH, y: read, mode: "lines", line: { color: "black", width: 1.5, shape: "vh" }, hoverinfo: "skip" },
  ];
  const layout = layoutOf({ capacity }, clock, [issuedH - (read.length ? 3 : 0.25), issuedH + 6], issuedH);
  const element = document.getElementById("quarters");
  element.ariaLabel = `The next quarter hour's forecast is ${power[0]} MW.`;
  document.getElementById("quarters-note").textContent = `Issued ${clock(issuedH).label}. ${quarters.note}`;
  Plotly.react(element, traces, { ...layout, height: 300, dragmode: false }, { responsive: true, displayModeBar: false });
}

function showDays(subject) {
  const body = document.querySelector("#days tbody");
  body.replaceChildren();
  subject.days.forEach((cells, place) => {
    const row = body.insertRow();
    cells.forEach((text) => (row.insertCell().textContent = text));
    if (place !== subject.cheapestDay) return;
    row.style.fontWeight = "bold";
    row.cells[0].append(", the cheapest to stop");
  });
  document.getElementById("days").hidden = !subject.days.length;
}

function fillTable(id, columns, offsetsH, clock) {
  const table = document.getElementById(id);
  const shown = Object.entries(columns).filter(([, cell]) => offsetsH.some((_, place) => cell(place) !== undefined));
  const heading = (text, scope) => Object.assign(document.createElement("th"), { textContent: text, scope });
  table.replaceChildren();
  table.createTHead().insertRow().append(...["Hour ending", ...shown.map(([name]) => name)].map((name) => heading(name, "col")));
  const body = table.createTBody();
  offsetsH.forEach((offsetH, place) => {
    const row = body.insertRow();
    row.append(heading(clock(offsetH).label, "row"));
    shown.forEach(([, cell]) => (row.insertCell().textContent = cell(place) ?? ""));
  });
}

function showHours(subject, clock) {
  const digits = subject.capacity > 20 ? 1 : 2;
  const cells = (values, options = {}) => (place) =>
    values?.[place]?.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, ...options });
  const signed = { signDisplay: "exceptZero" };
  const members = Object.entries(subject.members ?? {}).map(([name, said]) => [
    `${name[0].toUpperCase()}${name.slice(1)}, MW (weight)`,
    (place) => said[place] && `${said[place][0].toFixed(1)} (${said[place][1]}%)`,
  ]);
  const ahead = {
    "Forecast, MW": cells(subject.power),
    "90% band, MW": (place) => `${cells(subject.q05)(place)} to ${cells(subject.q95)(place)}`,
    "Change since the issue before, MW": cells(subject.change, signed),
    "Wind, m/s": cells(subject.wind),
    "Its change, m/s": cells(subject.windChange, signed),
    "Power curve, MW": cells(subject.curve),
    "Available, MW": cells(subject.available),
    ...Object.fromEntries(members),
    Regime: (place) => subject.regime?.[place] ?? undefined,
  };
  fillTable("ahead", ahead, subject.power.map((_, place) => place + 1), clock);
  const newestFirst = (values) => [...values].reverse();
  const behind = {
    "What happened, MW": cells(newestFirst(subject.actual)),
    "Forecast an hour ahead, MW": cells(newestFirst(subject.hourly)),
    "The day's first forecast, MW": cells(newestFirst(subject.daily)),
  };
  fillTable("behind", behind, Array.from({ length: PAST_H }, (_, place) => -place), clock);
  document.getElementById("inputs").textContent = subject.inputs ?? "Choose a farm to see what its forecast was made from.";
}

function showAge() {
  const ageH = Date.now() / HOUR_MS - view.issueHour;
  if (ageH <= view.lateAfterH + 1) return;
  const age = ageH < 48 ? `${Math.round(ageH)} hours` : `${Math.round(ageH / 24).toLocaleString("en")} days`;
  const warning = document.getElementById("age");
  warning.textContent = `This forecast is ${age} old. If it should be newer, reload the page or run wind-assets status.`;
  warning.hidden = false;
  document.getElementById("span").textContent = `The ${view.span} from ${clockIn("UTC")(0).label}`;
}

function show(range) {
  const subject = view.subjects[picker.value];
  const clock = clockIn(zones.value);
  const name = picker.selectedOptions[0].text;
  const nameplate = `${subject.capacity.toLocaleString("en")} MW`;
  pasts.parentElement.hidden = !subject.daily.length && !subject.hourly.length;
  document.getElementById("note").textContent = `Nameplate ${nameplate}. ${subject.note}`;
  document.getElementById("record").textContent = (subject.kind === "farm" && records.get(subject.name)) || "";
  const [lowest, highest] = [Math.min(...subject.power), Math.max(...subject.power)];
  chart.ariaLabel = `${name}: the forecast lies between ${lowest} and ${highest} of ${nameplate}. "Hour by hour" has its values.`;
  showDays(subject);
  showQuarters(subject, clock);
  showHours(subject, clock);
  history.replaceState({ subject: picker.value, zone: zones.value, past: pasts.value, issueHour: view.issueHour }, "");
  const options = { responsive: true, displayModeBar: false, doubleClick: false, showTips: false };
  const layout = layoutOf(subject, clock, range ?? wholeRange(subject));
  Plotly.react(chart, tracesOf(subject, clock), layout, options).then(() => Plotly.Fx.unhover(chart));
}

function showTapped(event) {
  const area = chart.querySelector(".nsewdrag").getBoundingClientRect();
  const [first, last] = chart.layout.xaxis.range;
  const place = Math.round(first + ((event.clientX - area.left) / area.width) * (last - first)) + PAST_H - 1;
  if (chart.data.at(-1).x[place] !== undefined) {
    Plotly.Fx.hover(chart, [{ curveNumber: chart.data.length - 1, pointNumber: place }]);
  }
}

function showAgain() {
  show([...chart.layout.xaxis.range]);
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
    showAgain();
    document.getElementById("forecasts").scrollIntoView();
  });
}
document.getElementById("day-zone").textContent = `Day, ${view.dayZone}`;
document.getElementById("zooming").hidden = IS_TOUCH;
if (history.state?.issueHour === view.issueHour) {
  [picker.value, zones.value, pasts.value] = [history.state.subject, history.state.zone, history.state.past];
}
showAge();
if (view.subjects.length) {
  show();
  [picker, zones].forEach((control) => control.addEventListener("change", showAgain));
  pasts.addEventListener("change", () => show());
  if (IS_TOUCH) chart.addEventListener("click", showTapped);
  chart.on("plotly_doubleclick", () => show());
  chart.on("plotly_relayout", (change) => ("xaxis.range[0]" in change || change.autosize) && showAgain());
}
