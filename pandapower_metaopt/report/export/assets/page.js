// Draws the charts and the map of a report. Each holds its data as JSON, in which names are plain text.
"use strict";

const PRINTED = { width: 680, height: 520 };
const PIXELS_PER_LABEL = 20; // of the map's width
const GREY = "#9aa0a6", PLAIN = "#5f6368", INK = "#202124";
const isTouched = matchMedia("(pointer: coarse)").matches; // where a drag must scroll the page
const FONT = { family: "system-ui, sans-serif", size: 12, color: INK };
const GLYPHS = {
  square: "■", "square-open": "□", circle: "●", "circle-open": "○", x: "✖", diamond: "◆", "diamond-open": "◇",
  "triangle-up": "▲", "triangle-down-open": "▽", star: "★",
};

// plotly reads tags in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function configuration(...buttons) {
  return { displaylogo: false, responsive: true, displayModeBar: buttons.length > 0, modeBarButtons: [buttons] };
}

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// plotly's own would take most of a phone's screen.
function fillLegend(place, entries) {
  place.replaceChildren();
  for (const [glyph, colour, label] of entries) {
    const entry = element(place, "span");
    element(entry, "b", { textContent: glyph }).style.color = colour;
    entry.append(label);
  }
}

function drawChart(place, chart) {
  const legend = new Map(), plot = element(place, "div");
  const traces = chart.series.map(({ label, x, y, colour, kind, names }) => {
    if (label) legend.set(label, [{ limit: "╍", dots: "●", rings: "○", bars: "■" }[kind] ?? "━", colour, label]);
    const values = kind === "bars" ? "%{x:,.4~r}" : "%{y:,.4~r} at %{x:,.4~r}";
    return {
      x, y, name: plain(label), hovertext: names.map(plain),
      hovertemplate: kind === "faint" ? undefined : `${names.length ? "%{hovertext}<br>" : ""}${values}`,
      hoverinfo: kind === "faint" ? "skip" : undefined,
      ...(kind === "bars" ? { type: "bar", orientation: "h" } : { mode: /dots|rings/.test(kind) ? "markers" : "lines" }),
      marker: { color: colour, size: kind === "rings" ? 13 : 9, symbol: kind === "rings" ? "circle-open" : "circle" },
      line: {
        color: colour, width: { faint: 1, limit: 1.3 }[kind] ?? 1.8,
        dash: kind === "limit" ? "dash" : "solid", shape: kind === "steps" ? "hv" : "linear",
      },
    };
  });
  const rows = chart.categories.length, axis = { automargin: true, zeroline: false, gridcolor: "#eceff1" };
  const most = place.clientWidth < 500 ? 18 : 44;
  const short = (text) => (text.length > most ? `${text.slice(0, most / 2 - 1)}…${text.slice(-most / 2)}` : text);
  const byRow = {
    tickvals: [...chart.categories.keys()], ticktext: chart.categories.map((text) => plain(short(text)) + " "),
    range: [rows - 0.5, -0.5], showgrid: false, fixedrange: true,
  };
  Plotly.newPlot(plot, traces, {
    font: FONT, height: rows ? 70 + 26 * rows : 380, margin: { l: 10, r: 10, t: 10, b: 10 }, showlegend: false,
    xaxis: { ...axis, title: { text: plain(chart.x_title) } },
    yaxis: { ...axis, title: { text: plain(chart.y_title) }, ticksuffix: " ", range: chart.y_range, ...(rows ? byRow : {}) },
    hovermode: "closest", dragmode: isTouched ? false : "zoom",
  }, configuration());
  fillLegend(element(place, "div", { className: "legend" }), legend.values());
}

function mapTraces(map, stateName, colouringName) {
  const state = map.states[stateName], traces = [], legend = [];
  const { classes = [], of_branches = {}, of_buses = {} } = map.colourings[colouringName] ?? {};
  const branchClass = of_branches[stateName], busClass = of_buses[stateName];
  const isUnsupplied = (branch) => map.ends[branch].every((bus) => state.is_unsupplied[bus]);
  const route = (branch) => map.routes[branch] ?? map.ends[branch].map((bus) => map.buses[bus]);
  const trace = (points, more) => {
    if (points.length) traces.push({ x: points.map((p) => p?.[0]), y: points.map((p) => p?.[1]), hoverinfo: "skip", ...more });
    return points.length;
  };
  const lines = (isOwn, line) =>
    trace([...map.ends.keys()].filter(isOwn).flatMap((branch) => [...route(branch), null]), { mode: "lines", line });
  const dots = (isOwn, marker) => trace(map.buses.filter((_, bus) => isOwn(bus)), { mode: "markers", marker });
  const hover = (points, names, facts) => {
    const told = (at) => facts.filter((fact) => fact.values[at]).map((fact) => `${fact.title}: ${fact.values[at]}`);
    const hovertext = names.map((name, at) => [name, ...told(at)].map(plain).join("<br>"));
    trace(points, { mode: "none", hoverinfo: "text", hovertext });
  };

  const isCrowded = map.buses.length > 1500;
  lines((branch) => state.is_closed[branch] && isUnsupplied(branch), { color: "#d5d7da", width: 10 });
  if (dots((bus) => state.is_unsupplied[bus], { color: INK, size: 9 })) legend.push(["●", INK, "Without supply"]);
  if (lines((branch) => !state.is_closed[branch], { color: GREY, width: 1.2, dash: "dot" })) legend.push(["┄", PLAIN, "Open"]);
  [["", PLAIN], ...classes].forEach(([label, color], at) => {
    const isOwn = (branch) => state.is_closed[branch] && (branchClass?.[branch] ?? -1) === at - 1;
    const size = at && !branchClass ? (isCrowded ? 6 : 10) : isCrowded ? 0 : 5;
    lines(isOwn, { color, width: at && !isCrowded ? 2.4 : 1.2 });
    if (size) dots((bus) => !state.is_unsupplied[bus] && (busClass?.[bus] ?? -1) === at - 1, { color, size });
    if (label) legend.push([branchClass ? "━" : "●", color, label]);
  });
  const middle = (points) => [0, 1].map((axis) => (points[(points.length - 1) >> 1][axis] + points[points.length >> 1][axis]) / 2);
  hover(map.ends.map((_, branch) => middle(route(branch))), map.branch_names, state.branch_facts);
  hover(map.buses, map.bus_names, state.bus_facts);

  const annotations = [];
  for (const [kind, [symbol, , color]] of Object.entries(map.symbols)) {
    const own = map.marks.filter((mark) => mark.kind === kind && (!mark.states.length || mark.states.includes(stateName)));
    const hovertext = own.map((mark) => [mark.name, mark.detail || kind].map(plain).join("<br>"));
    const marker = { symbol, color, size: own.length < 40 ? 12 : 7, line: { width: symbol.endsWith("open") ? 2 : 0 } };
    if (trace(own.map((mark) => mark.point), { mode: "markers", marker, hoverinfo: "text", hovertext })) {
      legend.push([GLYPHS[symbol], color, kind[0].toUpperCase() + kind.slice(1)]);
    }
    own.forEach(({ point: [x, y], number, offset }, at) => number && annotations.push({
      x, y, ax: offset[0], ay: -offset[1], text: `<b>${number}</b>`, hovertext: hovertext[at],
      font: { color: "#fff" }, bgcolor: color, arrowcolor: color, arrowwidth: 1, arrowhead: 0, standoff: 5,
    }));
  }
  return { traces, legend, annotations };
}

function drawMap(place, map) {
  const chosen = { state: Object.keys(map.states).at(-1), colouring: Object.keys(map.colourings)[0] };
  const choices = element(place, "div", { className: "choices" });
  const plot = element(place, "div", { className: "map" });
  const key = element(place, "div", { className: "legend" });
  const span = [0, 1].map((axis) => map.buses.reduce((most, point) => Math.max(most, point[axis]), 1));
  const height = Math.max(260, Math.min(680, (plot.clientWidth * (span[1] + 100)) / (span[0] + 100)));
  const axis = (at) => ({ visible: false, range: [-50, span[at] + 50] });

  // The buses in view, once they are few enough to be read; until then, the sources.
  function label() {
    const ranges = [plot.layout.xaxis.range, plot.layout.yaxis.range], most = plot.clientWidth / PIXELS_PER_LABEL;
    const buses = map.buses.map((point, bus) => ({ point, name: map.bus_names[bus] }));
    const inView = (all) => all.filter(({ point }) => point.every((value, at) => ranges[at][0] < value && value < ranges[at][1]));
    const named = [buses, map.marks.filter((mark) => mark.kind === "source"), []].map(inView).find((all, at) => all.length <= most / (1 + 3 * at));
    const [x, y] = [0, 1].map((at) => named.map(({ point }) => point[at]));
    Plotly.restyle(plot, { x: [x], y: [y], text: [named.map(({ name }) => `\u2003${plain(name)}`)] }, plot.data.length - 1);
  }

  function draw() {
    const { traces, legend, annotations } = mapTraces(map, chosen.state, chosen.colouring);
    const labels = { x: [], y: [], mode: "text", textposition: "bottom right", textfont: { size: 11 }, hoverinfo: "skip" };
    Plotly.react(plot, [...traces, labels], {
      font: FONT, height: map.is_schematic ? Math.max(height, Math.min(span[1], 480)) : height, annotations,
      margin: { l: 0, r: 0, t: 26, b: 0 }, showlegend: false, uirevision: "kept",
      xaxis: axis(0), yaxis: { ...axis(1), scaleanchor: map.is_schematic ? undefined : "x" },
      hovermode: "closest", hoverlabel: { bgcolor: "#fff", align: "left" }, dragmode: isTouched ? false : "zoom",
    }, configuration("zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"));
    label();
    fillLegend(key, legend);
    for (const button of choices.querySelectorAll("button")) {
      button.ariaPressed = Object.values(chosen).includes(button.textContent);
    }
  }

  for (const [what, names] of [["state", Object.keys(map.states)], ["colouring", Object.keys(map.colourings)]]) {
    if (names.length < 2) continue;
    const group = element(choices, "span", { role: "group", ariaLabel: what });
    for (const name of names) element(group, "button", { textContent: name, onclick: () => draw((chosen[what] = name)) });
  }
  draw();
  plot.on("plotly_relayout", label);
}

// The first series of each chart has one point for each option, and each option has a template.
function offerChoice(place) {
  const select = place.querySelector("select"), templates = place.querySelectorAll("template");
  const plots = [...place.querySelectorAll(".js-plotly-plot")];
  function show(at) {
    select.selectedIndex = at;
    place.querySelector(".chosen").replaceChildren(templates[at].content.cloneNode(true));
    for (const plot of plots) {
      Plotly.restyle(plot, { x: [[plot.data[0].x[at]]], y: [[plot.data[0].y[at]]] }, plot.data.length - 1);
    }
  }
  for (const plot of plots) {
    const marker = { symbol: "circle-open", size: 20, color: INK, line: { width: 2 } };
    Plotly.addTraces(plot, { x: [], y: [], mode: "markers", marker, hoverinfo: "skip" });
    plot.on("plotly_click", ({ points: [{ curveNumber, pointIndex, x, y }] }) => {
      const rows = plot.data[0]; // which a point of another series may cover
      const at = curveNumber ? rows.x.findIndex((each, row) => each === x && rows.y[row] === y) : pointIndex;
      if (at >= 0) show(at);
    });
  }
  select.onchange = () => show(select.selectedIndex);
  show(select.selectedIndex);
}

for (const data of document.querySelectorAll("script[data-draws]")) {
  ({ chart: drawChart, map: drawMap })[data.dataset.draws](data.previousElementSibling, JSON.parse(data.textContent));
}
document.querySelectorAll(".choice").forEach(offerChoice);
for (const plot of document.querySelectorAll(".js-plotly-plot")) {
  const { height } = plot.layout;
  addEventListener("beforeprint", () => Plotly.relayout(plot, { ...PRINTED, height: Math.min(height, PRINTED.height) }));
  addEventListener("afterprint", () => Plotly.relayout(plot, { width: null, height }));
}
